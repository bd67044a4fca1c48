package works

import (
	"fmt"

	"github.com/golang/groupcache/consistenthash"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/pkg/ring"
)

// ringLookups times the finding of a key's shard.
func ringLookups(bench *lab.Lab) {
	keys := packed(shuffled(numbered("event:", 1_000_000))[:10_000])
	empty := redis.NewRing(&redis.RingOptions{}) // the only way to go-redis's default hash
	bench.Later(empty.Close)

	for _, n := range []int{3, 100} {
		ids := numbered("s", n)
		stoker := grownRing(ids)
		classic := consistenthash.New(150, nil)
		rendezvous := empty.Options().NewConsistentHash(ids)
		classic.Add(ids...)

		title := fmt.Sprintf("Ring lookup, %d shards", n)
		bench.Compare(compare.Comparison{Title: title, Label: title, Brief: true, Contenders: []compare.Contender{
			timed("Stoker", 1, keys, func(key string) bool { return stoker.Owner(key) != "" }),
			timed("groupcache consistenthash", 1, keys, func(key string) bool { return classic.Get(key) != "" }),
			timed("go-redis rendezvous", 1, keys, func(key string) bool { return rendezvous.Get(key) != "" }),
		}})
	}
}

// grownRing adds shards one at a time, which cuts a ring into the most ranges.
func grownRing(ids []string) *ring.Ring {
	r := must.Get(ring.New(ring.Balanced))
	for _, id := range ids {
		r = must.Get(r.Add(ring.Member{ID: id, Weight: 1}))
	}
	return r
}
