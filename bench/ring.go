package main

import (
	"fmt"

	"github.com/golang/groupcache/consistenthash"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/pkg/ring"
)

// grownRing adds shards one at a time, which cuts a ring into the most ranges.
func grownRing(ids []string) *ring.Ring {
	r := must(ring.New(ring.Balanced))
	for _, id := range ids {
		r = must(r.Add(ring.Member{ID: id, Weight: 1}))
	}
	return r
}

func ringLookups(l *lab) {
	keys, empty := packed(shuffled(numbered("event:", 1_000_000))[:10_000]), redis.NewRing(&redis.RingOptions{})
	l.later(empty.Close)
	for _, n := range []int{3, 100} {
		ids := numbered("s", n)
		stoker, classic, rendezvous := grownRing(ids), consistenthash.New(150, nil), empty.Options().NewConsistentHash(ids)
		classic.Add(ids...)
		title := fmt.Sprintf("Ring lookup, %d shards", n)
		l.compare(comparison{title: title, label: title, brief: true, contenders: []contender{
			l.timed("Stoker", 1, keys, func(key string) bool { return stoker.Owner(key) != "" }),
			l.timed("groupcache consistenthash", 1, keys, func(key string) bool { return classic.Get(key) != "" }),
			l.timed("go-redis rendezvous", 1, keys, func(key string) bool { return rendezvous.Get(key) != "" }),
		}})
	}
}
