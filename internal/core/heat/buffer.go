package heat

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// saveInterval and batchKeys cap a client's writes at 5,000 keys a second, and fleetRate caps those of all clients.
	saveInterval = 500 * time.Millisecond
	batchKeys    = 2500
	fleetRate    = 20_000
	// leastBatch keeps many clients from making many small writes.
	leastBatch   = 200
	longestPause = 30 * time.Second

	maxPending  = 50_000
	maxKeyBytes = 1024    // well within what a B-tree can index
	maxReads    = 1 << 30 // well within an int32
	// One hit in hitSample is counted, and stands for that many.
	hitSample = 128
)

// Share returns how many keys a client may save, and how often. own is its Backlog, and all is the sum
// of all clients' backlogs.
func Share(own, all int) (keys int, every time.Duration) {
	const savesPerSecond = int(time.Second / saveInterval)
	if all <= fleetRate/savesPerSecond {
		return batchKeys, saveInterval
	}

	perSecond := fleetRate * float64(max(own, 1)) / float64(all)
	keys = min(max(int(perSecond*saveInterval.Seconds()), leastBatch), batchKeys)

	// A client whose share is less than leastBatch makes up for that with a longer pause.
	pause := time.Duration(float64(keys) / perSecond * float64(time.Second))
	return keys, min(max(saveInterval, pause), longestPause)
}

// Buffer counts the reads of each key until they are taken to be saved. It is safe for concurrent use, and
// the zero Buffer is ready. What does not fit is dropped, which costs at most a miss after a move.
type Buffer struct {
	mu      sync.Mutex
	pending map[string]int32
	backlog atomic.Int32
}

// Backlog returns how many keys the last Take would have given with no other client about.
func (b *Buffer) Backlog() int { return int(b.backlog.Load()) }

// Fill counts a miss. Every one counts: a sample would leave out the many keys
// that are each read rarely, and together make most of a miss storm.
func (b *Buffer) Fill(key string) { b.add(key, 1) }

// Hit counts a sample of hits, to rank the keys. draw is a random number.
func (b *Buffer) Hit(key string, draw uint16) {
	if draw%hitSample == 0 {
		b.add(key, hitSample)
	}
}

func (b *Buffer) add(key string, reads int32) {
	b.mu.Lock()
	defer b.mu.Unlock()

	if b.pending == nil {
		b.pending = map[string]int32{}
	}
	before := b.pending[key]
	hasRoom := before > 0 || len(b.pending) < maxPending
	if hasRoom && len(key) <= maxKeyBytes && before < maxReads {
		b.pending[key] = before + reads
	}
}

// Take removes this client's Share of the keys, and returns them with their reads. all is as for Share.
// The keys that have been filled go first, because a hit only ranks a key that has been saved before.
func (b *Buffer) Take(all int) map[string]int32 {
	b.mu.Lock()
	defer b.mu.Unlock()

	b.backlog.Store(int32(min(len(b.pending), batchKeys)))
	share, _ := Share(b.Backlog(), all)

	batch := make(map[string]int32, min(len(b.pending), share))
	for _, fillsOnly := range []bool{true, false} {
		for key, reads := range b.pending {
			if len(batch) == share {
				return batch
			}
			filled := reads%hitSample != 0 // hits come in multiples of hitSample
			if filled || !fillsOnly {
				batch[key] = reads
				delete(b.pending, key)
			}
		}
	}
	return batch
}
