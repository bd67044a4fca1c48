package change

import (
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
)

const (
	// batchBytes bounds a batch, and so the memory that a transaction of any size takes.
	batchBytes = 2 << 20
	// These are about what a key, and a row or one of its cells, take in memory beside their text.
	keyOverhead  = 16
	cellOverhead = 24
)

// Transaction is a committed transaction whose changes are being read.
type Transaction struct {
	XID     uint32 // 0 if it is not known
	LSN     uint64 // of its commit
	Time    time.Time
	HasNote bool
}

// Batch is the work that capture sends at once. It may end inside a transaction.
type Batch struct {
	// XIDs has the transactions that must be visible before the batch is sent.
	XIDs     []uint32
	Keys     map[Cause][]string
	Lookups  map[Target][][]Cell // the rows whose keys have yet to be found
	Flushes  []invalidation.Flush
	Progress watermark.CaptureProgress

	flushCauses map[invalidation.Flush]Cause
	bytes       int
	oldest      time.Time // the first commit that gave the batch any work
	newest      uint64    // the last such commit
}

// NewBatch returns an empty batch that is ready for keys and lookups.
func NewBatch() *Batch {
	return &Batch{Keys: map[Cause][]string{}, Lookups: map[Target][][]Cell{}}
}

// Full reports whether the batch must be sent before it takes more keys or lookups.
func (b *Batch) Full() bool { return b.bytes >= batchBytes }

// Newest returns the position of the last commit that gave the batch any work, or 0.
func (b *Batch) Newest() uint64 { return b.newest }

// AddKey adds a key that tx has made stale.
func (b *Batch) AddKey(tx *Transaction, cause Cause, key string) {
	b.cover(tx)
	b.Keys[cause] = append(b.Keys[cause], key)
	b.bytes += len(key) + keyOverhead
}

// AddLookup adds a row of tx whose keys a lookup must find. The batch keeps row.
func (b *Batch) AddLookup(tx *Transaction, target Target, row []Cell) {
	b.cover(tx)
	b.Lookups[target] = append(b.Lookups[target], row)
	b.bytes += cellOverhead
	for _, cell := range row {
		b.bytes += len(cell.Text) + cellOverhead
	}
}

// AddFlush adds a flush that tx calls for. If the batch has it already, it is sent once, when both are visible.
func (b *Batch) AddFlush(tx *Transaction, flush invalidation.Flush) {
	b.cover(tx)
	if !slices.Contains(b.Flushes, flush) {
		b.Flushes = append(b.Flushes, flush)
	}
}

// Blame records the rule that a flush of the batch is for.
func (b *Batch) Blame(flush invalidation.Flush, cause Cause) {
	if b.flushCauses == nil {
		b.flushCauses = map[invalidation.Flush]Cause{}
	}
	b.flushCauses[flush] = cause
}

// AddBarrier asks for the barrier of a transaction with a note. All its changes must have been added.
func (b *Batch) AddBarrier(tx *Transaction) {
	b.Progress.Barrier = &watermark.NoteCommit{LSN: tx.LSN, Time: tx.Time}
	b.Progress.NotedAt = max(b.Progress.NotedAt, tx.Time.UnixMicro())
}

// Reach records that every transaction before a position is in this batch or an earlier one.
func (b *Batch) Reach(position uint64) {
	b.Progress.Complete = max(b.Progress.Complete, position)
}

// cover records that the batch has work of tx.
func (b *Batch) cover(tx *Transaction) {
	if b.oldest.IsZero() {
		b.oldest = tx.Time
	}
	b.newest = max(b.newest, tx.LSN)

	listed := len(b.XIDs) > 0 && b.XIDs[len(b.XIDs)-1] == tx.XID
	if tx.XID != 0 && !listed {
		b.XIDs = append(b.XIDs, tx.XID)
	}
}
