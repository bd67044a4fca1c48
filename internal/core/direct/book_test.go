package direct

import (
	"context"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	shards = iota
	cdn
	journal
)

var (
	tiers = []Tier{
		{Kind: Shards, Name: "shards", Patience: 5 * time.Second},
		{Kind: Later, Name: "cdn", Patience: 30 * time.Second},
		{Kind: Journal, Name: "journal"},
	}
	owesNothing = &Account{Incarnation: "a", Tiers: map[string]Standing{"shards": {}, "cdn": {}, "journal": {}}}
)

func at(seconds int) time.Time { return time.Unix(int64(seconds), 0) }

func newState(t *testing.T) *deployment.State {
	pattern, err := family.ParsePattern("kv:<id>")
	if err != nil {
		t.Fatal(err)
	}
	settings := config.Default()
	settings.Families = family.NewSet([]*family.Family{{Name: "kv", Pattern: pattern, Types: []family.Type{family.Int4}}})
	return &deployment.State{Layout: &topology.Layout{Incarnation: "a"}, Config: &settings, ConfigVersion: 1}
}

// commit is a batch with one transaction, which ends at position+1 and has a note.
func commit(position uint64, keys ...string) Batch {
	batch := Batch{Progress: watermark.CaptureProgress{Complete: position + 1, Barrier: &watermark.NoteCommit{LSN: position}}}
	if len(keys) > 0 {
		name, _, _ := strings.Cut(keys[0], ":")
		batch.Messages = []events.Invalidation{{Kind: events.KindKeys, Family: name, Keys: keys, CommitTime: 1}}
		batch.Newest = position
	}
	return batch
}

// take describes all that a tier has waiting, as keys, flushes and the last barrier.
func take(t *testing.T, book *Book, tier int) (description string, last int64) {
	entries, err := book.Queue(tier).Take(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var words []string
	for _, entry := range entries {
		for _, message := range entry.AllMessages() {
			if message.Kind == events.KindFlush {
				words = append(words, "flush "+message.Family)
			}
			words = append(words, message.Keys...)
		}
	}
	if barrier := LastBarrier(entries); barrier != nil {
		words = append(words, fmt.Sprint("barrier ", barrier.LSN))
	}
	return strings.Join(words, ", "), entries[len(entries)-1].Number
}

func finish(t *testing.T, book *Book, tier int, want string) {
	t.Helper()
	got, last := take(t, book, tier)
	if got != want {
		t.Errorf("%s gets %.200q, want %q", tiers[tier].Name, got, want)
	}
	book.Queue(tier).Done(last)
}

// settle wants the position of the slot, and then each tier's position and debts.
func settle(t *testing.T, book *Book, urgency Urgency, now time.Time, want string) *Account {
	t.Helper()
	account, progress := book.Settle(urgency, now)
	got := fmt.Sprint(progress.Complete)
	for _, tier := range tiers {
		standing := account.Tiers[tier.Name]
		got += fmt.Sprint("; ", standing.Through)
		for _, debt := range standing.Owes {
			got += " owes " + debt.Family + strings.Join(debt.Shards, "")
		}
	}
	if got != want {
		t.Errorf("the book settles at %q, want %q", got, want)
	}
	return &account
}

func TestTheSlotFollowsTheSlowestTier(t *testing.T) {
	book := Open(tiers, owesNothing, newState(t), at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	finish(t, book, shards, "kv:1, barrier 10")
	finish(t, book, cdn, "kv:1, barrier 10")
	settle(t, book, Usual, at(9999), "0; 11; 11; 0")

	finish(t, book, journal, "kv:1, barrier 10")
	settle(t, book, Usual, at(9999), "11; 11; 11; 11")
}

func TestAReplayReachesOnlyTheTiersThatLackItAndTheJournal(t *testing.T) {
	last := &Account{Incarnation: "a", Tiers: map[string]Standing{"shards": {Through: 21}, "cdn": {Through: 11}, "journal": {Through: 31}}}
	book := Open(tiers, last, newState(t), at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	book.Enter(commit(20, "kv:2"), at(1))
	book.Enter(commit(21, "kv:3"), at(1))
	settle(t, book, Usual, at(1), "0; 21; 11; 31")
	finish(t, book, shards, "kv:3, barrier 21")
	finish(t, book, cdn, "kv:2, kv:3, barrier 21")
	finish(t, book, journal, "kv:1, kv:2, kv:3, barrier 21")
}

func TestALateTierOwesAFlushWhichTheNextSessionBeginsWith(t *testing.T) {
	book := Open(tiers, owesNothing, newState(t), at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	finish(t, book, shards, "kv:1, barrier 10")
	finish(t, book, journal, "kv:1, barrier 10")
	settle(t, book, Usual, at(31), "0; 11; 0; 11")
	account := settle(t, book, Usual, at(32), "11; 11; 11 owes kv; 11")

	next := Open(tiers, account, newState(t), at(40))
	settle(t, next, Usual, at(40), "0; 11; 11 owes kv; 11")
	finish(t, next, cdn, "flush kv")
	settle(t, next, Usual, at(40), "0; 11; 11; 11")

	// With no crash, the tier still gets the very keys, and that pays the debt.
	finish(t, book, cdn, "kv:1, barrier 10")
	settle(t, book, Usual, at(33), "11; 11; 11; 11")
}

func TestOnlyTheShardThatIsBehindOwes(t *testing.T) {
	book := Open(tiers, owesNothing, newState(t), at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	_, tried := take(t, book, shards)
	book.Queue(shards).Itemize(func() ([]invalidation.Debt, int64) {
		return []invalidation.Debt{{Flush: invalidation.Flush{Family: "kv"}, Shards: []string{"@s1"}}}, tried
	})
	book.Enter(commit(20, "user:1"), at(2))

	settle(t, book, Usual, at(7), "0; 11 owes kv@s1; 0; 0")
	settle(t, book, ShortOfWAL, at(7), "11; 11 owes kv@s1; 21 owes kv owes user; 21 owes kv owes user")
	settle(t, book, Everything, at(7), "21; 21 owes kv@s1 owes user; 21 owes kv owes user; 21 owes kv owes user")
}

func TestWhereATierStandsWhenASessionBegins(t *testing.T) {
	scoped := []invalidation.Debt{{Flush: invalidation.Flush{Family: "kv"}, Shards: []string{"s1"}, Epoch: 3}}
	cached := newState(t)
	neverCached := newState(t)
	neverCached.Held = []string{"kv"}

	for name, c := range map[string]struct {
		last  *Account
		tier  int
		state *deployment.State
		want  Standing
	}{
		"a new deployment":        {nil, shards, neverCached, Standing{}},
		"after Kafka":             {nil, cdn, cached, Standing{Inherits: true}},
		"the journal after Kafka": {nil, journal, cached, Standing{}},
		"a new tier": {&Account{Incarnation: "a"}, journal, cached,
			Standing{Owes: invalidation.OwedByAll(invalidation.FlushAll(cached.Config, invalidation.ReasonKafkaGap))}},
		"another incarnation": {&Account{Incarnation: "b", Tiers: map[string]Standing{"shards": {Through: 9, Owes: scoped}}}, shards, cached,
			Standing{Owes: []invalidation.Debt{{Flush: scoped[0].Flush}}}},
	} {
		if got := c.last.StandingOf(tiers[c.tier], c.state); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestTheShardsGetNoBarrierWhileTheyInherit(t *testing.T) {
	state := newState(t)
	book := Open(tiers, nil, state, at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	finish(t, book, shards, "kv:1")
	account := settle(t, book, Usual, at(1), "0; 11; 0; 0")
	if account.NewToKafka("shards") || (*Account)(nil).NewToKafka("shards") || !book.Queue(shards).Inherits() {
		t.Error("the shards count as needing nothing from Kafka")
	}

	book.EndInheritance(book.Queue(shards), invalidation.FlushAll(state.Config, invalidation.ReasonKafkaGap), at(2))
	if !settle(t, book, Usual, at(2), "0; 11 owes kv; 0; 0").NewToKafka("shards") {
		t.Error("the shards still inherit")
	}
	book.Enter(commit(20), at(3))
	finish(t, book, shards, "flush kv, barrier 20")
}

func TestDebeziumsPositionsAreNotKept(t *testing.T) {
	state := newState(t)
	state.Config.Debezium.Topic = "changes"
	book := Open(tiers, &Account{Incarnation: "a", Tiers: map[string]Standing{"shards": {Through: 99}}}, state, at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	finish(t, book, shards, "kv:1, barrier 10")
	settle(t, book, Usual, at(1), "0; 0; 0 owes kv; 0 owes kv")
}

func TestAQueueIsBounded(t *testing.T) {
	book := Open(tiers, owesNothing, newState(t), at(0))
	for i := range 5000 {
		book.Enter(commit(uint64(i)), at(i))
	}
	if q := book.Queue(journal); len(q.waiting) != 1 || len(q.checkpoints) > maxCheckpoints {
		t.Errorf("barriers take %d entries and %d checkpoints", len(q.waiting), len(q.checkpoints))
	}

	megabyte := "kv:" + strings.Repeat("1", 1<<20)
	for range 64 {
		book.Enter(commit(9000, megabyte), at(9000))
	}
	finish(t, book, journal, "flush kv, barrier 9000")

	// The shards keep every key, and have capture wait.
	waiting, stop := context.WithTimeout(t.Context(), time.Millisecond)
	defer stop()
	if book.AwaitRoom(waiting) == nil {
		t.Error("capture may go on")
	}
	if got, _ := take(t, book, shards); strings.Count(got, "kv:") != 64 || book.AwaitRoom(t.Context()) != nil {
		t.Errorf("the shards get %d keys", strings.Count(got, "kv:"))
	}
	if book.History.bytes > historyBytes {
		t.Errorf("the history takes %d bytes", book.History.bytes)
	}
}

func TestTheHistoryTracesAKeyAndGivesEachReceiptOnce(t *testing.T) {
	book := Open(tiers, owesNothing, newState(t), at(0))
	history := book.Queue(shards).History()
	book.Enter(commit(10, "kv:1", "kv:2"), at(1))
	book.Enter(commit(20, "kv:2"), at(2))
	history.Reached(events.TierRedis, 2, at(3))
	history.Reached(events.TierRedis, 3, at(4))
	if got := history.Receipts(events.TierRedis); got != nil {
		t.Errorf("there are receipts before the journal has their messages: %v", got)
	}
	history.Journaled(3, map[int]int64{1: 50}, at(5))
	history.Reached(events.TierCDN, 2, at(6))

	want := &Trace{Kind: events.KindKeys, Committed: time.UnixMilli(1), Captured: at(1), Cleared: at(3), Journaled: at(5), Purged: at(6)}
	if got := history.Last("kv", "kv:1", ""); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := history.Last("kv", "kv:2", ""); !got.Cleared.Equal(at(4)) || !got.Purged.IsZero() || history.Last("kv", "kv:3", "") != nil {
		t.Errorf("got %+v, want the later clear of kv:2, and none of kv:3", got)
	}
	got := fmt.Sprint(history.Receipts(events.TierRedis), history.Receipts(events.TierRedis), history.Receipts(events.TierCDN))
	if got != "[{1 50 4000}] [] []" {
		t.Errorf("the receipts are %s", got)
	}
}

func TestOnlySomeSettingsChangeTheTiers(t *testing.T) {
	before := config.Default()
	after := before
	after.HotRate++
	if !SameTiers(&before, &after) {
		t.Error("hot_keys.rate changes the tiers")
	}
	after.CDN.Provider = config.Webhook
	if SameTiers(&before, &after) {
		t.Error("a CDN does not change the tiers")
	}
}

func TestAGroupIsNewToKafkaUntilItJoinsAndAgainOnceKafkaHasGone(t *testing.T) {
	state := newState(t)
	book := Open(tiers, owesNothing, state, at(0))
	book.Queue(shards).SetJoined()
	joined, _ := book.Settle(Usual, at(0))
	restarted, _ := Open(tiers, &joined, state, at(0)).Settle(Usual, at(0))
	withNoKafka, _ := Open(tiers[:journal], &joined, state, at(0)).Settle(Usual, at(0))

	got := fmt.Sprint(joined.NewToKafka("cdn"), joined.NewToKafka("shards"), restarted.NewToKafka("shards"), withNoKafka.NewToKafka("shards"))
	if got != "true false false true" {
		t.Errorf("got %s", got)
	}
}

func TestNoTierMakesTheNextSessionReplayMuchWAL(t *testing.T) {
	book := Open(tiers, owesNothing, newState(t), at(0))
	book.Enter(commit(10, "kv:1"), at(1))
	finish(t, book, journal, "kv:1, barrier 10")
	book.Enter(commit(11+maxReplayBytes, "kv:2"), at(2))
	finish(t, book, shards, "kv:1, kv:2, barrier 134217739")
	finish(t, book, cdn, "kv:1, kv:2, barrier 134217739")
	account := settle(t, book, Usual, at(2), "134217740; 134217740; 134217740; 134217740 owes kv")

	if got := fmt.Sprint(account.Cuts(newState(t)), (*Account)(nil).Cuts(newState(t))); got != "[134217740] []" {
		t.Errorf("the cuts are %s", got)
	}
}
