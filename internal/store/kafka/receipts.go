package kafka

import (
	"context"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	receiptInterval = 500 * time.Millisecond
	maxReceipts     = 5000 // in one interval
)

// ReceiptWriter tells topic cache-receipts when a tier has dealt with invalidations.
// Receipts are only for explaining, so they are dropped when there are too many or Kafka is away.
type ReceiptWriter struct {
	Tier events.Tier

	mu      sync.Mutex
	pending []events.Receipt
}

// Add records that all of a partition's messages before next are done as of now.
func (w *ReceiptWriter) Add(partition int, next int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.pending) < maxReceipts {
		w.pending = append(w.pending, events.Receipt{Partition: partition, Next: next, Time: time.Now().UnixMilli()})
	}
}

// Run writes the receipts until ctx ends.
func (w *ReceiptWriter) Run(ctx context.Context, bus *Bus) {
	for loop.Sleep(ctx, receiptInterval) {
		bus.WriteReceipts(ctx, events.Receipts{Tier: w.Tier, Receipts: w.take()})
	}
}

// WriteReceipts makes one try to write a message's receipts, or the last maxReceipts of them.
func (b *Bus) WriteReceipts(ctx context.Context, message events.Receipts) {
	message.SchemaVersion = events.Version
	message.Receipts = message.Receipts[max(0, len(message.Receipts)-maxReceipts):]
	value, err := message.Encode()
	if err != nil {
		return // a message without receipts is not valid
	}
	_ = b.Write(ctx, Receipts, 0, Record{Value: value})
}

func (w *ReceiptWriter) take() []events.Receipt {
	w.mu.Lock()
	defer w.mu.Unlock()
	taken := w.pending
	w.pending = nil
	return taken
}
