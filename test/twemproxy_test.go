package test

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

func TestATwemproxyPoolIsAdoptedWithEveryKey(t *testing.T) {
	keys := make([]string, 100_000)
	for i := range keys {
		keys[i] = fmt.Sprintf([]string{"user:%d", "clé-%d-ü", "用户%d", "{t%d}a", "x{%d", "\xff\x80%d{}", "[%d]{é}"}[i%7], i)
	}
	for i, hash := range []string{"fnv1a_64", "fnv1a_64", "md5", "md5", "murmur", "murmur"} {
		weights, tag, named := [][]int{{1, 1, 1}, {1, 2, 4}}[i%2], []string{"", "{}", "[]"}[i%3], i%4 == 1 || i%4 == 2
		t.Run(fmt.Sprint(hash, weights, tag), func(t *testing.T) {
			testenv.Binary(t, "admin")
			r := bare(t, testenv.Options{})
			settings := "  timeout: 60000\n  hash: " + hash + "\n"
			if tag != "" {
				settings += "  hash_tag: \"" + tag + "\"\n"
			}
			settings += "  servers:\n"
			var pool []*testenv.Shard
			for j, weight := range weights {
				pool = append(pool, r.LocalShard(fmt.Sprint("s", j)))
				settings += fmt.Sprintf("   - %s:%d%s\n", pool[j].Addr, weight, map[bool]string{true: " " + pool[j].ID}[named])
			}
			twemproxy, file := r.Twemproxy(settings)
			old := r.Dial(twemproxy.Addr)
			for batch := range slices.Chunk(keys, 1000) {
				old.Want("MSET "+strings.Join(batch, " v ")+" v", "+OK")
			}
			old.Want("SET kv:1 stale", "+OK", "SET later:1 stale", "+OK")

			r.Exec(kvTable)
			r.Run(everyService...)
			r.Apply(kvFamilies)
			r.cli(0, `can be imported`, "import", r.file(file), "--dry-run")
			r.cli(0, `is imported.*line 2: listen is not honoured.*line 4: timeout`, "import", r.file(file))
			p := r.Program(stack.Proxy)
			r.Await("the proxy", func() bool { return p.Endpoint.Ready(r.Ctx()) == nil })
			proxy := r.Dial(p.Addr)
			wantAll := func(keys []string) {
				t.Helper()
				for batch := range slices.Chunk(keys, 1000) {
					proxy.Want("EXISTS "+strings.Join(batch, " "), ":1000")
				}
			}
			wantAll(keys)
			proxy.Want("GET kv:1", "$3 old")
			if i != 1 {
				return
			}

			r.cli(0, `is the ring already`, "import", r.file(file))
			r.Apply(kvFamilies + `  - {name: later, key: "later:<id>", table: kv, value: value}`)
			proxy.Want("STOKER.SYNC", "+OK", "MGET kv:1 later:1", "*2 $3 old $3 old", "SET both 1", "+OK")
			old.Want("INCR both", ":2")
			// A backup changes master_replid, and a restart loses the marker. Neither costs a plain key.
			r.Check(exec.CommandContext(r.Ctx(), "redis-cli", "-p", local.Port(pool[1].Addr), "--rdb", r.file("")).Run())
			r.Await("the server to be trusted again", func() bool { return r.Count("stoker_shard_repairs_total") == 1 })
			r.Check(r.Stop(stack.Admin))
			r.Check(pool[2].Redis.Del(r.Ctx(), "stoker:shard").Err())
			r.Check(pool[2].Redis.Save(r.Ctx()).Err())
			r.Check(pool[2].Server.Kill())
			r.Check(pool[2].Server.Start(r.Ctx()))
			r.Run(stack.Admin)
			proxy.Want("STOKER.SYNC", "+OK")
			spare := r.Shard("s3")
			r.cli(2, "admin takeover", "shard", "add", "s3", spare.Addr)
			for _, key := range keysOf("other-pool", 5000) {
				r.Check(pool[0].Redis.Set(r.Ctx(), key, "1", 0).Err())
			}
			r.cli(2, "Another pool may share the server", "takeover")
			// Copies from a time when twemproxy had ejected a server.
			for _, s := range pool {
				for _, key := range keysOf("stray", 30) {
					r.Check(s.Redis.Set(r.Ctx(), key, "old", 0).Err())
				}
			}
			for _, key := range keysOf("stray", 30) {
				old.Want("DEL "+key, ":1")
			}
			r.Check(twemproxy.Kill())
			r.cli(0, "done", "takeover", "--wipe", "--wait")
			r.Do(add(spare))
			r.Do(remove(pool[0]))
			wantAll(keys)
			proxy.Want("EXISTS "+strings.Join(keysOf("stray", 30), " "), ":0")
			if spare.Keys() < 5000 {
				t.Errorf("the new shard has %d keys", spare.Keys())
			}
		})
	}
}
