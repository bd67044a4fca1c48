package familykeys

import (
	"strconv"
	"strings"
)

// state is all that the actors can see or remember. Its fields are small, as millions are kept.
// Shards are 0 and 1, so 1-n is the other shard.
type state struct {
	rings [MaxEpochs]ring
	epoch int8 // of the latest ring
	// oldestInUse is the first epoch that a reader may still go by. After a forced
	// removal it is max_staleness that ends the use of older rings, and not these rules.
	oldestInUse int8
	cleanUp     cleanUp

	shards  [2]shard
	fillers [2]filler

	// The write is logged, then visible, and its invalidation is then acknowledged.
	logged, visible, acknowledged bool
	invalidator                   invalidator
}

type phase int8

const (
	stable phase = iota
	warming
	draining
	forced // stable, after the other shard was forced out alive
)

type ring struct {
	phase   phase
	serving int8
}

func (r ring) moving() bool { return r.phase == warming || r.phase == draining }

// cleanUp is how far the leader has come with the shard that no longer serves.
type cleanUp int8

const (
	untouched cleanUp = iota
	stamped
	clean
)

type value int8

const (
	noValue value = iota
	oldValue
	newValue
)

type shard struct {
	epoch int8 // the highest that it has seen
	value value
	lease int8 // its token, or 0
	guard bool
}

type filler struct {
	active  bool
	guarded bool // it has a guard, and no lease
	mayCopy bool // from the other holder, in place of reading Postgres
	epoch   int8
	shard   int8
	value   value // what it has read
}

type invalidator struct {
	active  bool
	epoch   int8
	cleared int8 // how many of the key's holders
}

// step is a sentence with places for its other fields, such as "{filler} leases {shard}".
type step struct {
	words                string
	filler, epoch, shard int8
	value                value
	phase                phase
}

func (s step) String() string {
	return strings.NewReplacer(
		"{filler}", "filler "+strconv.Itoa(int(s.filler)),
		"{ring}", "ring "+strconv.Itoa(int(s.epoch)),
		"{shard}", "shard "+strconv.Itoa(int(s.shard)),
		"{value}", [...]string{"nothing", "the old value", "the new value"}[s.value],
		"{phase}", [...]string{"stable", "warming", "draining", "forced"}[s.phase],
	).Replace(s.words)
}
