package works

import (
	"errors"
	"io"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/dev/demo"
	"github.com/stokercache/stoker/internal/dev/workload"
)

// storm counts the reads that a resize sends to Postgres, with Stoker and with cache-aside on a go-redis Ring.
func storm(bench *lab.Lab) {
	trace, ok := bench.Trace("The resize on the trace")
	if !ok {
		return
	}
	d := bench.Deploy(bench.Postgres())
	shop := demo.Shop{Stack: d.Stack, DB: d.DB, Shards: d.NewShards(4), Out: io.Discard}
	must.Succeed(shop.Prepare(bench.Ctx, trace))

	// With no resize, only the keys that have never been read reach Postgres.
	before, after := demo.Window(trace)
	usual := len(slices.Concat(before, after).IDs()) - len(before.IDs())
	extra := func(loaded int) []compare.Figure {
		return []compare.Figure{compare.Cost("extra database reads", float64(loaded-usual))}
	}

	stoker := func() []compare.Figure {
		replayed := must.Get(shop.Replay(bench.Ctx, trace, demo.Stoker))
		return extra(int(replayed.Loaded))
	}
	peer := func() []compare.Figure {
		fleet := bench.NewFleet()
		fleet.NewShards(3)
		aside(bench, fleet.RedisRing(0), before)
		fleet.NewShards(1)
		return extra(aside(bench, fleet.RedisRing(0), after))
	}
	bench.Compare(compare.Comparison{
		Title: "From 3 shards to 4 on the trace", Label: "Extra database reads in a resize",
		Contenders: []compare.Contender{{Name: "Stoker", Run: stoker}, {Name: "go-redis Ring", Run: peer}},
	})
}

// aside replays reads as cache-aside does, and counts the keys that it would have read from Postgres.
func aside(bench *lab.Lab, client *redis.Ring, reads workload.Trace) (loaded int) {
	for batch := range slices.Chunk(reads, 2000) {
		keys := distinct(batch.Keys())
		pipe := client.Pipeline()
		for _, key := range keys {
			pipe.Get(bench.Ctx, key)
		}
		replies, _ := pipe.Exec(bench.Ctx) // each has its own error

		var missing []string
		for i, reply := range replies {
			if errors.Is(reply.Err(), redis.Nil) {
				missing = append(missing, keys[i])
			} else {
				must.Succeed(reply.Err())
			}
		}
		bench.Put(client, missing, 100)
		loaded += len(missing)
	}
	return loaded
}
