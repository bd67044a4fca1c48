package l1

import (
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
)

// Admission records how things stood just before a shard was asked for a key. The reply may enter L1
// only if they still stand so.
type Admission struct {
	// Clears is a count that rises with every clear of the key that the client hears of. It may also rise
	// for other keys, which costs only a read of Redis.
	Clears uint64
	// State is the epoch under which the shard was chosen.
	State *deployment.State
	// Subscription is the one that will bring the key's next clear.
	Subscription *Subscription
	// Taken is when the admission was taken.
	Taken time.Duration
}

// Admits reports whether the reply may be kept, given the present count of clears and the present state.
func (a Admission) Admits(clears uint64, current *deployment.State) bool {
	// Rule l1-crossed-reply: L1 keeps no reply that crossed a clear. Without it: the shard sends the old value;
	// the key is cleared; the notice of that overtakes the reply and finds nothing to drop; the reply is kept.
	if clears != a.Clears {
		return false
	}

	// A new state has dropped the entries that it does not allow, and would not see this one.
	return current == a.State
}

// Load says how a read came by a value that its shard did not have.
type Load struct {
	// Own is true if the read was itself the filler, and false if it shared another caller's load.
	Own bool
	// Stored is true if the shard took the value, which it does only while the lease is still there.
	Stored bool
}

// MayBeKept reports whether the loaded value may be offered to L1. Only the filler may offer it, as only
// the filler's admission is sure to be older than the read of Postgres.
func (l Load) MayBeKept() bool {
	// Rule l1-needs-lease: L1 keeps no value that was loaded without a lease that held. Without it: a filler reads
	// the old row; a clear removes its lease; the shard refuses the value; L1 serves it until the notice arrives.
	return l.Own && l.Stored
}
