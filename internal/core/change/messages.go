package change

import (
	"slices"
	"time"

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

// Round is what is written to Kafka together.
type Round struct {
	Messages []events.Invalidation // keys and flushes
	Barrier  *watermark.NoteCommit // or nil
	// Direct marks it as a copy of what the direct route applies.
	Direct bool
	// Cleared says that the shards have had its messages.
	Cleared bool
}

// Oldest returns the time of the first commit that the round is for, or the zero time if there is none.
func (r Round) Oldest() time.Time {
	for _, message := range r.Messages {
		if message.CommitTime > 0 {
			return time.UnixMilli(message.CommitTime)
		}
	}
	if r.Barrier != nil {
		return r.Barrier.Time
	}
	return time.Time{}
}

// Step has the encoded messages of each partition, in order.
type Step [][][]byte

// Dealt is a round as Kafka is to have it.
type Dealt struct {
	// Then may be written only once Kafka has all of First.
	First, Then Step
	// Malformed has an error for each message that was left out. Anyone can write a note that asks for one.
	Malformed []error
}

// Deal encodes a round. It fails only if the barrier is malformed.
func (d *Dealer) Deal(round Round) (Dealt, error) {
	var dealt Dealt
	work := make(Step, d.Partitions)
	for _, message := range round.Messages {
		message.Direct = round.Direct
		message.Cleared = round.Cleared
		value, err := message.Encode()
		if err != nil {
			dealt.Malformed = append(dealt.Malformed, err)
			continue
		}
		d.turn = (d.turn + 1) % d.Partitions
		work[d.turn] = append(work[d.turn], value)
	}

	var barriers Step
	if round.Barrier != nil {
		barrier, err := d.barrierFor(round).Encode()
		if err != nil {
			return dealt, err
		}
		barriers = slices.Repeat(Step{{barrier}}, d.Partitions)
	}

	// Rule barrier-behind-commits: each barrier goes to every partition, once Kafka has the commits before it. Without
	// it: a row changes; a Sync begins; its barrier overtakes the row's key in one partition; the shard has the
	// barrier from all partitions and announces it; Sync returns; a read finds the value that is yet to be cleared.
	// To write both at once would not do: after a crash, the key can be dealt to a partition that has the barrier already.
	dealt.First, dealt.Then = work, barriers
	return dealt, nil
}

func (d *Dealer) barrierFor(round Round) events.Invalidation {
	return events.Invalidation{
		SchemaVersion: events.Version,
		Kind:          events.KindMarker,
		Direct:        round.Direct,
		LSN:           round.Barrier.LSN,
		CommitTime:    round.Barrier.Time.UnixMilli(),
		Incarnation:   d.Incarnation,
		Partitions:    d.Partitions,
	}
}

// Messages returns the flushes of a batch whose lookups have been made, and then its keys, sorted and each of them once.
func (b *Batch) Messages() []events.Invalidation {
	var messages []events.Invalidation
	for _, flush := range b.Flushes {
		messages = append(messages, b.flushCauses[flush].noteIn(flush.Message()))
	}

	sent := map[string][][]string{} // by family
	for cause, keys := range b.Keys {
		slices.Sort(keys)
		keys = withoutAny(slices.Compact(keys), sent[cause.Family])
		sent[cause.Family] = append(sent[cause.Family], keys)
		for len(keys) > 0 {
			message := events.Invalidation{SchemaVersion: events.Version, Kind: events.KindKeys, Family: cause.Family}
			message.Keys, keys = cutMessage(keys)
			messages = append(messages, cause.noteIn(message))
		}
	}

	for i := range messages {
		messages[i].LSN = b.newest
		if !b.oldest.IsZero() {
			messages[i].CommitTime = b.oldest.UnixMilli()
		}
	}
	return messages
}

// withoutAny returns the keys that are in none of some sorted lists.
func withoutAny(keys []string, lists [][]string) []string {
	for _, list := range lists {
		keys = slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
			_, found := slices.BinarySearch(list, key)
			return found
		})
	}
	return keys
}

func (c Cause) noteIn(message events.Invalidation) events.Invalidation {
	if c.Rule > 0 {
		message.Table = c.Table.String()
		message.Rule = c.Rule
	}
	return message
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
