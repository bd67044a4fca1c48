package change

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/pkg/events"
)

// commit returns a transaction whose position is a hundred times its id, and whose time in milliseconds is ten times.
func commit(xid uint32) *Transaction {
	return &Transaction{XID: xid, LSN: 100 * uint64(xid), Time: time.UnixMilli(10 * int64(xid))}
}

func roundOf(batch *Batch) Round {
	return Round{Messages: batch.Messages(), Barrier: batch.Progress.Barrier}
}

func deal(t *testing.T, dealer *Dealer, batch *Batch) Dealt {
	t.Helper()
	dealt, err := dealer.Deal(roundOf(batch))
	if err != nil {
		t.Fatal(err)
	}
	return dealt
}

func TestABatchWaitsForEachTransactionThatGaveItWork(t *testing.T) {
	batch := NewBatch()
	truncated := invalidation.FlushOf(films, invalidation.ReasonTruncate)
	batch.AddKey(commit(1), Cause{Family: "film"}, "film:1")
	batch.AddKey(commit(1), Cause{Family: "film"}, "film:2")
	batch.AddLookup(commit(2), filmByActor, []Cell{text("1")})
	batch.AddFlush(commit(3), truncated)
	batch.AddFlush(commit(4), truncated)
	batch.AddKey(commit(0), Cause{Family: "film"}, "film:3")
	batch.AddBarrier(commit(5))

	if !slices.Equal(batch.XIDs, []uint32{1, 2, 3, 4}) {
		t.Errorf("the batch waits for %v, want 1 to 4", batch.XIDs)
	}
	if len(batch.Flushes) != 1 {
		t.Errorf("the batch has the flushes %v, want one", batch.Flushes)
	}
}

func TestProgressNeverGoesBack(t *testing.T) {
	batch := NewBatch()
	batch.AddBarrier(&Transaction{LSN: 1, Time: time.UnixMicro(9)})
	batch.AddBarrier(&Transaction{LSN: 2, Time: time.UnixMicro(8)})
	batch.Reach(3)
	batch.Reach(0)
	if got := batch.Progress; got.Barrier.LSN != 2 || got.NotedAt != 9 || got.Complete != 3 {
		t.Errorf("got %+v, want the last barrier, and the highest time and position", got)
	}
}

func TestABatchIsFullAtTwoMegabytes(t *testing.T) {
	keys, rows := NewBatch(), NewBatch()
	for added := 1; added <= 2048; added++ {
		keys.AddKey(commit(1), Cause{Family: "film"}, strings.Repeat("k", 1024-16))
		rows.AddLookup(commit(1), filmByActor, []Cell{text(strings.Repeat("k", 1024-48))})
		if want := added == 2048; keys.Full() != want || rows.Full() != want {
			t.Fatalf("at %d kilobytes, keys fill it: %v, and rows: %v", added, keys.Full(), rows.Full())
		}
	}
}

func TestABarrierGoesToEveryPartitionBehindTheCommits(t *testing.T) {
	batch := NewBatch()
	batch.AddKey(commit(1), Cause{Family: "film"}, "film:2")
	batch.AddKey(commit(2), Cause{Family: "film"}, "film:1")
	batch.AddKey(commit(2), Cause{Family: "film"}, "film:2")
	batch.AddFlush(commit(3), invalidation.FlushOf(actors, invalidation.ReasonTruncate))
	batch.AddBarrier(commit(4))

	const (
		keys  = `{"schema_version":1,"kind":"keys","lsn":"300","commit_time":10,"family":"film","keys":["film:1","film:2"]}`
		flush = `{"schema_version":1,"kind":"flush","lsn":"300","commit_time":10,"family":"actor",` +
			`"pattern":"actor:\u003cid\u003e","types":"text","reason":"truncate"}`
		barrier = `{"schema_version":1,"kind":"marker","lsn":"400","commit_time":40,"incarnation":"a","partitions":3}`
	)
	dealt := deal(t, &Dealer{Incarnation: "a", Partitions: 3}, batch)
	got := fmt.Sprintf("%s then %s", dealt.First, dealt.Then)
	if want := fmt.Sprint([][]string{{}, {flush}, {keys}}, " then ", [][]string{{barrier}, {barrier}, {barrier}}); got != want {
		t.Errorf("the partitions have\n%s, want\n%s", got, want)
	}
}

func TestPartitionsTakeTurnsAcrossBatches(t *testing.T) {
	dealer := &Dealer{Partitions: 2}
	for _, want := range []int{1, 0, 1} {
		batch := NewBatch()
		batch.AddKey(commit(1), Cause{Family: "film"}, "film:1")
		if got := deal(t, dealer, batch).First; len(got[want]) != 1 || len(got[1-want]) != 0 {
			t.Fatalf("got %s, want one message, in partition %d", got, want)
		}
	}
}

func TestAMalformedRequestIsLeftOutButAMalformedBarrierFails(t *testing.T) {
	batch := NewBatch()
	batch.AddFlush(commit(1), invalidation.Flush{Family: "has no reason"})
	batch.AddKey(commit(1), Cause{Family: "film"}, "film:1")
	dealer := &Dealer{Partitions: 1}
	if dealt := deal(t, dealer, batch); len(dealt.Malformed) != 1 || len(dealt.First[0]) != 1 {
		t.Errorf("got %s, want the key and one error", dealt)
	}

	batch.AddBarrier(commit(1))
	if _, err := dealer.Deal(roundOf(batch)); err == nil {
		t.Error("a barrier with no incarnation was dealt")
	}
}

func TestMessagesFitKafkaAndLoseNoKey(t *testing.T) {
	batch := NewBatch()
	for i := range 1000 {
		batch.AddKey(commit(1), Cause{Family: "film"}, fmt.Sprint(i/2, strings.Repeat("<", 4000)))
	}

	keys := 0
	for _, value := range deal(t, &Dealer{Partitions: 1}, batch).First[0] {
		message, err := events.DecodeInvalidation(value)
		if err != nil || len(value) > 900<<10 {
			t.Errorf("a message has %d bytes (%v)", len(value), err)
		}
		keys += len(message.Keys)
	}
	if keys != 500 {
		t.Errorf("the messages have %d keys, want each of 500 once", keys)
	}
}
