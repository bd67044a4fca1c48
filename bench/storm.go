package main

import (
	"errors"
	"io"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/dev/demo"
	"github.com/stokercache/stoker/internal/dev/workload"
)

func storm(l *lab) {
	trace, ok := l.trace("The resize on the trace")
	if !ok {
		return
	}
	d := l.deploy(l.postgres())
	shop := demo.Shop{Stack: d.Stack, DB: d.db, Shards: d.newShards(4), Out: io.Discard}
	check(shop.Prepare(l.ctx, trace))

	// With no resize, only the keys that have never been read reach Postgres.
	before, after := demo.Window(trace)
	usual := len(slices.Concat(before, after).IDs()) - len(before.IDs())
	extra := func(loaded int) []figure { return []figure{cost("extra database reads", float64(loaded-usual))} }
	l.compare(comparison{title: "From 3 shards to 4 on the trace", label: "Extra database reads in a resize", contenders: []contender{
		{"Stoker", func() []figure { return extra(int(must(shop.Replay(l.ctx, trace, demo.Stoker)).Loaded)) }},
		{"go-redis Ring", func() []figure {
			peer := &installation{lab: l, shards: map[string]*redis.Client{}}
			peer.newShards(3)
			l.aside(peer.redisRing(0), before)
			peer.newShards(1)
			return extra(l.aside(peer.redisRing(0), after))
		}},
	}})
}

// aside replays reads as cache-aside does, and counts the keys that it would have read from Postgres.
func (l *lab) aside(c *redis.Ring, reads workload.Trace) (loaded int) {
	for batch := range slices.Chunk(reads, 2000) {
		keys, pipe := distinct(batch.Keys()), c.Pipeline()
		for _, key := range keys {
			pipe.Get(l.ctx, key)
		}
		replies, _ := pipe.Exec(l.ctx) // each holds its own error
		var missing []string
		for i, reply := range replies {
			if errors.Is(reply.Err(), redis.Nil) {
				missing = append(missing, keys[i])
			} else {
				check(reply.Err())
			}
		}
		l.put(c, missing, 100)
		loaded += len(missing)
	}
	return loaded
}
