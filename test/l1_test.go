package test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/pkg/cache"
)

// keepNear reads key until it comes from L1.
func (r rig) keepNear(c *cache.Client, key, value string) {
	r.T.Helper()
	r.Await(key+" to be in L1", func() bool { return r.isNear(c, key, value) })
}

func (r rig) isNear(c *cache.Client, key, value string) bool {
	r.T.Helper()
	before := c.Stats().L1Hits
	r.want(c, key, value)
	return c.Stats().L1Hits > before
}

func TestACommitReachesEveryL1WithoutSync(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	clients := []*cache.Client{r.Client(), r.Client()}
	for _, c := range clients {
		r.keepNear(c, "near:1", "old")
		r.keepNear(c, "near:2", "old")
		r.keepNear(c, "near:2000", absent)
	}
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1; INSERT INTO kv VALUES (2000, 'new')`)
	for _, c := range clients {
		r.Await("the new values", func() bool { return r.read(c, "near:1") == "new" && r.read(c, "near:2000") == "new" })
		if !r.isNear(c, "near:2", "old") {
			t.Error("an untouched key left L1")
		}
	}
}

func TestL1KeepsNoReplyThatCrossedAnInvalidation(t *testing.T) {
	r, s := start(t, kvTable, "max_staleness: 1h"+kvFamilies)
	c, other := r.Client(), r.Client()
	for id, change := range map[int]string{1: `UPDATE kv SET value = 'new' WHERE id = 1`, 2: `TRUNCATE kv; INSERT INTO kv VALUES (2, 'new')`} {
		key := fmt.Sprint("near:", id)
		r.commit(fmt.Sprintf(`INSERT INTO kv VALUES (%d, 'old') ON CONFLICT DO NOTHING`, id), c, other)
		r.want(other, key, "old")
		reply := s.Gate.BlockReply(redisgate.Is("read", key))
		slow := async(func() string { return r.read(c, key) })
		reply.Await(1)
		r.commit(change, c)
		reply.Release()
		if slow() != "old" {
			t.Fatalf("the held reply was %q", slow())
		}
		r.want(c, key, "new")
	}
}

func TestAGapInTheFeedEmptiesL1(t *testing.T) {
	r, s := start(t, kvTable, "max_staleness: 1h"+kvFamilies)
	c := r.Client()
	r.keepNear(c, "near:1", "old")
	resubscribe := s.Gate.Block(redisgate.Is("subscribe"))
	r.Check(s.Redis.ClientKillByFilter(r.Ctx(), "TYPE", "pubsub").Err())
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Await("Redis to be cleared", func() bool { return s.Value("near:1") == "" })
	resubscribe.Release()
	r.sync(c)
	r.want(c, "near:1", "new")
}

func TestALateHeartbeatTurnsL1OffAndFollowsOnLag(t *testing.T) {
	r, _ := start(t, kvTable, "max_staleness: 2s"+kvFamilies+`  - {name: strict, key: "strict:<id>", table: kv, value: value, on_lag: bypass}`)
	c := r.Client()
	r.keepNear(c, "near:1", "old")
	r.want(c, "strict:1", "old")
	r.Check(r.Stop(stack.Invalidator))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Await("the strict family to be read from Postgres", func() bool { return r.read(c, "strict:1") == "new" })
	if r.isNear(c, "near:1", "old") { // from Redis, as on_lag: serve allows
		t.Error("L1 is still on")
	}
	r.Run(stack.Invalidator)
	r.sync(c)
	r.keepNear(c, "near:1", "new")
}

func TestL1EndsWithTheTTLInRedis(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.sync(c)
	r.Check(s.Redis.Set(r.Ctx(), "near:1", "planted", 3*time.Second).Err())
	r.keepNear(c, "near:1", "planted")
	r.Await("the value to expire under constant reads", func() bool { return r.read(c, "near:1") == "old" })
}

func TestL1DropsTheRangesThatMove(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c, keys := r.Client(), keysOf("near:", 20)
	for _, key := range keys {
		r.keepNear(c, key, "old")
	}
	r.Do(add(r.Shard("s1")))
	r.commit(`UPDATE kv SET value = 'new'`, c)
	for _, key := range keys {
		r.want(c, key, "new")
	}
}
