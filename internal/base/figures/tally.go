// Package figures counts reads by family and by shard, and links no metrics library. A reader counts into
// a Tally, and whoever exports or reports the counts takes them as Reads.
package figures

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

// Source is where a read that L1 did not have was answered.
type Source int

// The sources.
const (
	Redis     Source = iota // the key's shard
	Copied                  // the shard that the key was moving from
	Coalesced               // another caller's load in this process
	Postgres                // a load under a lease
	Uncached                // a load without one
	sources
)

// maxNames bounds the families or shards that are told apart over a process's life.
const maxNames = 4096

// bounds is the upper ends of the buckets of latency. The last bucket has none.
var bounds = [...]time.Duration{
	250 * time.Microsecond, 500 * time.Microsecond, time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 100 * time.Millisecond, 500 * time.Millisecond, 2500 * time.Millisecond,
}

// Tally counts the reads of one family or shard. It is safe for concurrent use.
type Tally struct {
	hits    *xsync.Counter // in L1, which are so quick that cores would queue for one number
	reads   [sources]atomic.Uint64
	buckets [len(bounds) + 1]atomic.Uint64
	time    atomic.Int64
}

// Hit counts a read from L1, which is not timed.
func (t *Tally) Hit() { t.hits.Inc() }

// Count counts any other read.
func (t *Tally) Count(from Source, took time.Duration) {
	bucket, _ := slices.BinarySearch(bounds[:], took)
	t.reads[from].Add(1)
	t.buckets[bucket].Add(1)
	t.time.Add(int64(took))
}

// Reads is what a Tally has counted.
type Reads struct {
	L1Hits    uint64 // answered from memory
	Hits      uint64 // answered by the key's shard
	Copied    uint64 // answered by the shard that the key was moving from
	Coalesced uint64 // answered by another caller's load in this process
	Misses    uint64 // loaded from Postgres under a lease
	Uncached  uint64 // loaded from Postgres without one

	// Within has, for each of several durations, how many of the reads past L1 took no longer. Time is their sum.
	Within map[time.Duration]uint64
	Time   time.Duration
}

// Timed returns the number of reads past L1.
func Timed(r Reads) uint64 { return r.Hits + r.Copied + r.Coalesced + r.Misses + r.Uncached }

// Tallies is a Tally for each name. The zero value is ready for use.
type Tallies struct {
	byName sync.Map
	size   atomic.Int32
}

// Of returns the Tally of a name. Past maxNames, all new names have one Tally, "(other)".
func (t *Tallies) Of(name string) *Tally {
	if tally, ok := t.byName.Load(name); ok {
		return tally.(*Tally)
	}

	if t.size.Load() >= maxNames {
		name = "(other)"
	}
	tally, existed := t.byName.LoadOrStore(name, &Tally{hits: xsync.NewCounter()})
	if !existed {
		t.size.Add(1)
	}
	return tally.(*Tally)
}

// Read returns all counts.
func (t *Tallies) Read() map[string]Reads {
	all := map[string]Reads{}
	for name, tally := range t.byName.Range {
		all[name.(string)] = tally.(*Tally).read()
	}
	return all
}

func (t *Tally) read() Reads {
	// The buckets are read before the counts, so that no bucket has more reads than there are.
	within := map[time.Duration]uint64{}
	var soFar uint64
	for i, bound := range bounds {
		soFar += t.buckets[i].Load()
		within[bound] = soFar
	}

	return Reads{
		L1Hits:    uint64(t.hits.Value()),
		Hits:      t.reads[Redis].Load(),
		Copied:    t.reads[Copied].Load(),
		Coalesced: t.reads[Coalesced].Load(),
		Misses:    t.reads[Postgres].Load(),
		Uncached:  t.reads[Uncached].Load(),
		Within:    within,
		Time:      time.Duration(t.time.Load()),
	}
}

// Breakdown is a client's reads since it was opened.
type Breakdown struct {
	Families map[string]Reads
	// Shards leaves out the reads from L1. A read of several keys takes as long for each as for the slowest.
	Shards map[string]Reads
	// L1Lag is how long the latest heartbeat took from its commit to this process, by way of the slowest shard.
	L1Lag time.Duration
}

// Total adds up the counts of the families. It leaves Within and Time empty.
func Total(b Breakdown) Reads {
	var sum Reads
	for _, r := range b.Families {
		sum.L1Hits += r.L1Hits
		sum.Hits += r.Hits
		sum.Copied += r.Copied
		sum.Coalesced += r.Coalesced
		sum.Misses += r.Misses
		sum.Uncached += r.Uncached
	}
	return sum
}
