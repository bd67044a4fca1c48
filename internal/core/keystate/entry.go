package keystate

import "time"

// State is what lies under a key.
type State int

// The states of a key. A value is a Redis string. An absence and a lease are small hashes under
// the same key, so whatever removes a value removes them too.
const (
	Missing State = iota // nothing
	Found                // a value
	Absent               // the knowledge that there is no such row
	Leased               // a lease: somebody is loading it
)

// Token tells one taking of leases from every other.
type Token string

// Entry is the state of one key.
type Entry struct {
	State State
	Value []byte        // if Found
	Token Token         // if Leased
	TTL   time.Duration // what is left; zero if not known
	Err   error         // the key's shard did not answer, or refused
	// Private says that row security applied to the load, so that the entry holds only for the role that made it.
	Private bool
}

// Known reports whether e answers a read.
func (e Entry) Known() bool { return e.State == Found || e.State == Absent }
