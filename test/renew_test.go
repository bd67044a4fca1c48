package test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/pkg/cache"
)

func TestAHotKeyCrossesItsTTLWithNoMiss(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.Shard("s0")
	r.setUp(kvTable, kvFamilies, s)
	for _, key := range []string{"kv:1", "near:1", "own:1"} {
		c := r.Client()
		r.sync(c)
		r.want(c, key, "old")
		for crossing := range uint64(10) {
			// The clock is moved on, rather than waited for. L1 then has the nearer end too.
			r.Check(s.Redis.PExpire(r.Ctx(), key, testenv.Patience).Err())
			r.Check(s.Redis.Publish(r.Ctx(), "stoker:feed", "1\x00keys\x000\x00"+key).Err())
			r.Await("a renewal of "+key, func() bool {
				for range 50 {
					r.want(c, key, "old")
				}
				return c.Stats().Refreshed > crossing
			})
			if ttl := s.Redis.PTTL(r.Ctx(), key).Val(); ttl < 59*time.Minute {
				t.Fatalf("%s has %v left after a renewal", key, ttl)
			}
		}
		if got := c.Stats(); got.Misses != 1 || got.Queries != 11 {
			t.Errorf("%s: want one miss and ten renewals, got %+v", key, got)
		}
	}
}

func TestARenewalNeverOutlivesAClear(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	for i, refilled := range []bool{false, true} {
		key := keysOf("own:", 2)[i]
		r.want(c, key, "old")
		r.Check(s.Redis.PExpire(r.Ctx(), key, 10*time.Minute).Err())
		var loaded atomic.Bool
		store, ran := s.Gate.Block(redisgate.Is("renew", key)), s.Gate.BlockReply(redisgate.Is("renew", key))
		r.Await("a renewal to read the old row", func() bool {
			for range 20 {
				_, err := c.Fetch(r.Ctx(), key, func(ctx context.Context, conn *pgx.Conn, key cache.Key) ([]byte, error) {
					loaded.Store(true)
					return loadKV(ctx, conn, key)
				})
				r.Check(err)
			}
			return loaded.Load()
		})
		store.Await(1)
		r.wantHits(c, key, "old")
		r.commit(`UPDATE kv SET value = 'new' WHERE id = `+key[4:], c)
		if refilled {
			r.want(c, key, "new")
		}
		store.Release()
		ran.Await(1)
		ran.Release()
		r.want(c, key, "new")
	}
}

func TestKeepWarmAndValuesTooBigToCache(t *testing.T) {
	r, s := start(t, kvTable, strings.Replace(kvFamilies, "ttl: 1h}", `ttl: 1h, keep_warm: 2, hot: "SELECT id FROM kv ORDER BY id"}`, 1))
	r.Await("the hottest keys to be loaded", func() bool { return s.Value("kv:2") == "old" })
	r.Exec(`UPDATE kv SET value = 'new'`)
	r.Await("them to be loaded again", func() bool { return s.Value("kv:1") == "new" && s.Value("kv:2") == "new" })
	r.Check(s.Redis.PExpire(r.Ctx(), "kv:1", 10*time.Minute).Err())
	r.Await("one to be renewed", func() bool { return s.Redis.PTTL(r.Ctx(), "kv:1").Val() > 59*time.Minute })

	c := r.Client()
	r.commit(`UPDATE kv SET value = repeat('x', 2000000) WHERE id = 9`, c)
	r.want(c, "kv:9", strings.Repeat("x", 2_000_000))
	if c.Stats().Oversized != 1 || s.Value("kv:9")+s.Value("kv:3") != "" {
		t.Errorf("the shard has %d keys, and the client %+v", s.Keys(), c.Stats())
	}
	r.Await("it to be listed", func() bool {
		report, err := r.Admin.HotKeys(r.Ctx())
		r.Check(err)
		return len(report.Biggest) > 0 && report.Biggest[0].Bytes == 2_000_000
	})
}
