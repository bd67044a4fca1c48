package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
)

func TestAClusterReshardsAndFailsOverUnderLoad(t *testing.T) {
	r := bare(t, testenv.Options{RedisTimeout: 3 * time.Second})
	fleet := r.Cluster()
	awaitWrites, stop := r.loadedOn(fleet.Addr, "")
	c, proxy, keys := r.Client(), r.Dial(r.Proxy()), keysOf("kv:", 1000)
	r.readAll(c, keys)
	r.awaitHotKeys(1000)

	resharded, rounds := async(func() error { return fleet.Reshard(0, 1, 300) }), 0
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = resharded()
	}()
	counters := keysOf("INCR n", 200)
	for finished := false; !finished; rounds++ {
		select {
		case <-done:
			finished = true
		default:
		}
		proxy.Send(counters...)
		for range counters {
			proxy.Expect(fmt.Sprint(":", rounds+1))
		}
	}
	r.Check(resharded())
	if missed := r.readAll(c, keys); missed > 0 {
		t.Errorf("the reshard cost %d of 1000 keys", missed)
	}

	master, replica := fleet.Roles(1)
	replica.AwaitInStep(master)
	master.CutOffReplicas()
	r.commit(`UPDATE kv SET value = 'new' WHERE id <= 100`, c)
	awaitWrites(20)
	r.Check(master.Server.Kill())
	r.Await("the promoted replica to be emptied", func() bool {
		values, err := c.GetMany(r.Ctx(), keys[:100]...)
		r.Check(err)
		if strings.Contains(fmt.Sprintf("%s", values), "old") {
			t.Fatal("an old value came back")
		}
		return r.Count("stoker_shard_repairs_total") > 0
	})
	r.Await("its slots to be warmed", func() bool {
		return r.Number(`SELECT count(*) FROM stoker.moves WHERE request ->> 'kind' = 'warm' AND state = 'done'`) > 0
	})
	r.sync(c)
	if r.readAll(c, keys[100:]) > 45 || r.flushes() > 0 {
		t.Error("want 95% of the unchanged keys to be hits, and no flush")
	}
	stop()
}

func TestAClusterWithOddKeysAndASlotInMigration(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	fleet := r.Cluster()
	odd := []string{"{", "}", "{}", "{}{a}", "a{b", "}{a}", "{{a}}", "{a}{b}", "é{ü}", "{stoker:shard}x", "{m}1", "{m}2", "{m}3"}
	r.Exec(`CREATE TABLE odd (k text PRIMARY KEY, v text)`)
	r.Exec(`INSERT INTO odd SELECT unnest($1::text[]), 'old'`, odd)
	r.Run(everyService...)
	r.cli(2, "as cluster://", "shard", "add", "s0", fleet.Nodes[0].Addr)
	r.cli(0, "done", "shard", "add", "s0", fleet.Addr, "--wait")
	r.cli(2, "is the whole ring", "shard", "add", "s1", r.Shard("s1").Addr)
	r.Apply(`families: [{name: odd, key: "k<k>", table: odd, value: v, l1: 1h}]`)
	c, proxy := r.Client(), r.Dial(r.Proxy())
	wantAll := func(value string) {
		t.Helper()
		for _, key := range odd {
			r.want(c, "k"+key, value)
			r.wantHits(c, "k"+key, value)
		}
	}
	wantAll("old")
	for _, key := range odd {
		at, err := r.Admin.Locate(r.Ctx(), "k"+key)
		r.Check(err)
		if int64(*at.Slot) != fleet.Nodes[0].Redis.ClusterKeySlot(r.Ctx(), "k"+key).Val() || r.Dial(at.Addr).Do("GET k"+key) != "$3 old" {
			t.Errorf("k%s is not in slot %d at %s", key, *at.Slot, at.Addr)
		}
	}
	r.cli(0, `^s0 127.*slot 12182`, "locate", "foo")

	// Two slots stay half migrated: one with a key on each side, and the marker's.
	for _, key := range []string{"k{m}1", "k{stoker:shard}x"} {
		at, err := r.Admin.Locate(r.Ctx(), key)
		r.Check(err)
		var source, target *testenv.Shard
		for _, s := range fleet.Nodes[:3] {
			if s.Addr == at.Addr {
				source = s
			} else {
				target = s
			}
		}
		proxy.Want("SET {m}stays 1", "+OK")
		r.Check(target.Redis.Do(r.Ctx(), "CLUSTER", "SETSLOT", cluster.Slot(key), "IMPORTING", source.ID).Err())
		r.Check(source.Redis.Do(r.Ctx(), "CLUSTER", "SETSLOT", cluster.Slot(key), "MIGRATING", target.ID).Err())
		r.Check(source.Redis.Migrate(r.Ctx(), "127.0.0.1", target.Addr[len("127.0.0.1:"):], key, 0, testenv.Patience).Err())
		if key == "k{m}1" { // as after a MIGRATE that has timed out
			r.Check(source.Redis.Do(r.Ctx(), "MIGRATE", "127.0.0.1", target.Addr[len("127.0.0.1:"):], "k{m}2", 0, 60_000, "COPY").Err())
		}
	}
	wantAll("old")
	r.commit(`UPDATE odd SET v = 'new'`, c)
	wantAll("new")
	r.commit(`TRUNCATE odd`, c)
	wantAll(absent)
	proxy.Want("INCR {m}stays", ":2", "INCR {m}new", ":1", "GET {m}new", "$1 1", "MULTI", "+OK", "INCR {m}new", "+QUEUED", "EXEC", "*1 :2",
		"EVAL return(redis.error_reply('MOVED\t1\tx'..redis.call('INCR',KEYS[1]))) 1 count", "-…x1", "HELLO 3", "…", "MGET a b c", "*3 _ _ _")
	r.cli(0, `0 stale`, "audit", "--full")
	r.Do(force(move.Request{Kind: move.Replace, Shards: []move.Shard{{ID: "s0", Addr: r.Shard("s0").Addr}}}))
	r.sync(c)
	wantAll(absent)
}
