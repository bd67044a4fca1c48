// The race detector makes its 7,800,000 reads take six minutes, so `make test-long` runs it.

//go:build !race

package test

import (
	"io"
	"testing"

	"github.com/stokercache/stoker/internal/dev/demo"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
)

// The trace is by headissue GmbH, Jens Wilke (CC BY 4.0).
func TestTraceHasNoMissStorm(t *testing.T) {
	path := testserver.Data(t, "traces/orm-busy.trace.xz")
	r := bare(t, testenv.Options{})
	trace, err := workload.ReadTrace(path)
	r.Check(err)
	r.Run(everyService...)
	shop := demo.Shop{Stack: r.Stack, DB: r.DB, Shards: add(r.shards(4)...).Shards, Out: io.Discard}
	runs, err := shop.Compare(t.Context(), trace, demo.Cold, demo.WarmupOnly, demo.Stoker)
	r.Check(err)

	// With no resize, only keys that have never been read before reach Postgres.
	seen, usual := map[uint32]bool{}, int64(0)
	for i, id := range trace[:2_600_000] {
		if !seen[id] && i >= 2_500_000 {
			usual++
		}
		seen[id] = true
	}
	cold, alone, full := runs[0].Loaded-usual, runs[1].Loaded-usual, runs[2].Loaded-usual
	t.Logf("database reads beyond the usual %d: cold %d, warm-up alone %d, with copying %d", usual, cold, alone, full)
	if cold < 2000 || alone*10 > cold || full*20 > cold {
		t.Error("want at most 10% of a cold shard's from the warm-up alone, and 5% with copying")
	}
}
