package pipeline

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

var kvCause = change.Cause{Family: "kv"}

// newCollector returns a collector that needs no server, and the one rule of its family kv.
func newCollector(t *testing.T) (*Collector, change.Target) {
	t.Helper()
	pattern, err := family.ParsePattern("kv:<id>")
	if err != nil {
		t.Fatal(err)
	}
	kv := &family.Family{
		Name: "kv", Pattern: pattern, Types: []family.Type{family.Int4}, Rules: []family.Rule{{Columns: []string{"id"}}},
	}
	settings := config.Default()
	settings.Families = family.NewSet([]*family.Family{kv})
	state := &deployment.State{Layout: &topology.Layout{Incarnation: "a"}, Config: &settings}

	// With a barrier from after the start of Postgres, no shard is asked about a restore.
	from := replication.Record{ServerStarted: time.Unix(1, 0), LastBarrier: time.Unix(2, 0)}
	collector, _ := New(Parts{Log: slog.New(slog.DiscardHandler)}, state, from, nil)
	collector.Begin(&change.Transaction{XID: 7, LSN: 100, Time: time.Unix(3, 0)})
	return collector, change.Target{Family: kv, Rule: &kv.Rules[0]}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func take(t *testing.T, pending *queue) *change.Batch {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	batch, err := pending.take(ctx)
	check(t, err)
	return batch
}

func TestANotesBarrierWaitsForTheRestOfItsTransaction(t *testing.T) {
	collector, target := newCollector(t)
	check(t, collector.Note(t.Context(), []byte(`{"format":1,"keys":["kv:01","other:1"]}`)))
	collector.pending.offer()
	early := take(t, collector.pending)
	if !slices.Equal(early.Keys[kvCause], []string{"kv:1"}) || len(early.Keys) != 1 || early.Progress.Barrier != nil {
		t.Errorf("before the commit the batch is %+v, want kv:1 and no barrier", early)
	}

	check(t, collector.Row(t.Context(), target, []change.Cell{{Text: "2", Known: true}}))
	collector.Commit(110)
	late := take(t, collector.pending)
	if !slices.Equal(late.Keys[target.Cause()], []string{"kv:2"}) || !slices.Equal(late.XIDs, []uint32{7}) {
		t.Errorf("the batch is %+v, want kv:2 of transaction 7", late)
	}
	if got := late.Progress; got.Barrier == nil || got.Barrier.LSN != 100 || got.Complete != 110 {
		t.Errorf("the progress is %+v, want a barrier at 100 and the position 110", got)
	}
}

func TestAnUnreadableNoteFlushesEveryFamilyAndKeepsItsBarrier(t *testing.T) {
	collector, _ := newCollector(t)
	check(t, collector.Note(t.Context(), []byte(`{"format":2,"keys":["kv:1"]}`)))
	collector.Commit(110)

	batch := take(t, collector.pending)
	want := []invalidation.Flush{{Family: "kv", Pattern: "kv:<id>", Types: "int4", Reason: "unreadable_message"}}
	if !slices.Equal(batch.Flushes, want) || len(batch.Keys) > 0 || batch.Progress.Barrier == nil {
		t.Errorf("the batch is %+v, want only %v and a barrier", batch, want)
	}
}

func TestAFullBatchStopsTheSourceUntilItIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pending := newQueue()
		added := make(chan error, 1)
		go func() {
			added <- pending.addKey(t.Context(), &change.Transaction{}, kvCause, strings.Repeat("k", 2<<20))
		}()
		synctest.Wait()
		if len(added) > 0 {
			t.Fatal("the source went on while the batch was full")
		}

		if batch := take(t, pending); len(batch.Keys[kvCause]) != 1 {
			t.Errorf("the batch has %d keys, want 1", len(batch.Keys[kvCause]))
		}
		check(t, <-added)
	})
}

func TestWhichFailedLookupsBecomeFlushes(t *testing.T) {
	for _, c := range []struct {
		name string
		err  error
		want bool
	}{
		{"too many keys", fmt.Errorf("look up: %w", errTooManyKeys), true},
		{"a dropped column", &pgconn.PgError{Code: "42703"}, true},
		{"a statement's time-out", &pgconn.PgError{Code: "57014"}, true},
		{"a shutdown", &pgconn.PgError{Code: "57P01"}, false},
		{"too many connections", &pgconn.PgError{Code: "53300"}, false},
		{"a broken connection", io.ErrUnexpectedEOF, false},
	} {
		if got := lookupAtFault(t.Context(), c.err); got != c.want {
			t.Errorf("%s gave %v, want %v", c.name, got, c.want)
		}
	}
}
