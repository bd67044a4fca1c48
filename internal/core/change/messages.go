package change

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// messageBytes of keys stay below Kafka's limit even if JSON escapes every byte.
	messageBytes = 100 << 10
	// keyPunctuation is the two quotes and the comma that JSON adds to a key.
	keyPunctuation = 3
)

// Dealer deals the messages of batches to Kafka's partitions in turn. Clears may be
// applied in any order, so it does not matter which partition has which key.
type Dealer struct {
	Incarnation string
	Partitions  int

	turn int // the partition that had the last message
}

// Dealt is a batch as Kafka is to have it.
type Dealt struct {
	// Partitions has the encoded messages of each partition, in order.
	Partitions [][][]byte
	// Malformed has an error for each message that was left out. Anyone can write a note that asks for one.
	Malformed []error
}

// Deal encodes a batch whose lookups have been made. It fails only if the barrier is malformed.
func (d *Dealer) Deal(batch *Batch) (Dealt, error) {
	dealt := Dealt{Partitions: make([][][]byte, d.Partitions)}
	for _, message := range batch.messages() {
		value, err := message.Encode()
		if err != nil {
			dealt.Malformed = append(dealt.Malformed, err)
			continue
		}
		d.turn = (d.turn + 1) % d.Partitions
		dealt.Partitions[d.turn] = append(dealt.Partitions[d.turn], value)
	}

	if batch.Progress.Barrier == nil {
		return dealt, nil
	}
	barrier, err := d.barrierFor(batch.Progress.Barrier).Encode()
	if err != nil {
		return dealt, err
	}

	// Rule barrier-behind-commits: each barrier goes to every partition, behind the commits before it. Without
	// it: a row changes; a Sync begins; its barrier overtakes the row's key in one partition; the shard has the
	// barrier from all partitions and announces it; Sync returns; a read finds the value that is yet to be cleared.
	for partition, earlier := range dealt.Partitions {
		dealt.Partitions[partition] = append(earlier, barrier)
	}
	return dealt, nil
}

func (d *Dealer) barrierFor(note *watermark.NoteCommit) events.Invalidation {
	return events.Invalidation{
		SchemaVersion: events.Version,
		Kind:          events.KindMarker,
		LSN:           note.LSN,
		CommitTime:    note.Time.UnixMilli(),
		Incarnation:   d.Incarnation,
		Partitions:    d.Partitions,
	}
}

// messages returns the batch's flushes, and then its keys, each of them once.
func (b *Batch) messages() []events.Invalidation {
	header := events.Invalidation{SchemaVersion: events.Version, LSN: b.newest}
	if !b.oldest.IsZero() {
		header.CommitTime = b.oldest.UnixMilli()
	}

	var messages []events.Invalidation
	for _, flush := range b.Flushes {
		message := header
		message.Kind = events.KindFlush
		message.Family = flush.Family
		message.Pattern = flush.Pattern
		message.Types = flush.Types
		message.Reason = string(flush.Reason)
		messages = append(messages, message)
	}

	for family, keys := range b.Keys {
		slices.Sort(keys)
		keys = slices.Compact(keys)
		for len(keys) > 0 {
			message := header
			message.Kind = events.KindKeys
			message.Family = family
			message.Keys, keys = cutMessage(keys)
			messages = append(messages, message)
		}
	}
	return messages
}

// cutMessage splits keys after the one that fills a message.
func cutMessage(keys []string) (first, rest []string) {
	size := 0
	for i, key := range keys {
		if size >= messageBytes {
			return keys[:i], keys[i:]
		}
		size += len(key) + keyPunctuation
	}
	return keys, nil
}
