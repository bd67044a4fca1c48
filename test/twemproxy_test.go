package test

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/format/twemproxy"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

// poolSettings returns the lines of a pool. Each of servers is what follows a shard's address, such as "2 name".
func poolSettings(settings string, pool []*testenv.Shard, servers ...string) string {
	settings += "  timeout: 60000\n  servers:\n"
	for i, s := range pool {
		settings += fmt.Sprintf("   - %s:%s\n", s.Addr, servers[i])
	}
	return settings
}

func (r rig) localShards(n int) (all []*testenv.Shard) {
	for i := range n {
		all = append(all, r.LocalShard(fmt.Sprint("s", i)))
	}
	return all
}

func TestEveryKindOfTwemproxyPoolIsDealtAsItDealsIt(t *testing.T) {
	// Keys of every length up to three blocks of any hash, with bytes over 127 at every place.
	keys := []string{""}
	for i := range 3000 {
		text := fmt.Sprintf([]string{"%d", "%d\xff\x80é", "{%d}", "x{%d", "{}%d", "a{é%d}"}[i%6], i)
		keys = append(keys, text+strings.Repeat([]string{"k", "\xe9"}[i/6%2], i/12%37))
	}
	r := bare(t, testenv.Options{})
	pool := r.localShards(4)
	// Their order by name is neither that of the file nor that of the alphabet.
	servers := [][]string{{"3 cache10", "1 cache9", "2 z", "5 cache11"}, {"1", "1", "1", "1"}, {"700 b", "11", "40000 a", "30000"}}

	hashes := strings.Fields("crc16 crc32 crc32a fnv1_32 fnv1_64 fnv1a_32 fnv1a_64 hsieh jenkins md5 murmur one_at_a_time")
	for i, hash := range hashes {
		for j, distribution := range []string{"ketama", "modula"} {
			settings := "  hash: " + hash + "\n  distribution: " + distribution + "\n" + []string{"", "  hash_tag: '{}'\n"}[(i+j)%2]
			settings = poolSettings(settings, pool, servers[i%3]...)
			running, file := r.Twemproxy(settings)
			r.Dial(running.Addr).Want("MSET "+strings.Join(keys, " v ")+" v", "+OK")
			r.Check(running.Kill())

			parsed, err := twemproxy.Parse([]byte(file), "")
			r.Check(err)
			found := 0
			for _, s := range pool {
				for _, key := range s.Redis.Keys(r.Ctx(), "*").Val() {
					found++
					if owner := parsed.Table.Ring.Owner(key); parsed.Table.Addrs[owner] != s.Addr {
						t.Fatalf("twemproxy has put %q on %s, and the ring has it on %s, with\n%s", key, s.Addr, owner, settings)
					}
				}
				r.Check(s.Redis.FlushAll(r.Ctx()).Err())
			}
			if found != len(keys) {
				t.Fatalf("found %d of %d keys, with\n%s", found, len(keys), settings)
			}
		}
	}
}

func TestATwemproxyPoolByModulaCanBeResized(t *testing.T) {
	r := bare(t, testenv.Options{})
	pool := r.localShards(3)
	old, file := r.Twemproxy(poolSettings("  hash: crc32\n  distribution: modula\n", pool, "1 s0", "1 s1", "2 s2"))
	keys := keysOf("cart:", 5000)
	r.Dial(old.Addr).Want("MSET "+strings.Join(keys, " v ")+" v", "+OK")
	r.Check(old.Kill())
	proxy := r.importPool(file)

	r.Do(move.Request{Kind: move.Takeover})
	spare := r.Shard("s3")
	r.Do(add(spare))
	if got := spare.Keys(); got < 750 || got > 1250 {
		t.Errorf("a shard with a fifth of the weight has %d of %d keys", got, len(keys))
	}
	r.Do(remove(pool[2]))
	proxy.Want("EXISTS "+strings.Join(keys, " "), ":5000")
}

// importPool starts the services, imports a pool, and returns a connection to a proxy.
func (r rig) importPool(file string) *testenv.Conn {
	r.T.Helper()
	r.Exec(kvTable)
	r.Run(everyService...)
	r.Apply(kvFamilies + `  - {name: braced, key: "{braced}:<id>", table: kv, value: value, ttl: 1h}`)
	_, err := r.Admin.Import(r.Ctx(), configure.Import{File: []byte(file)})
	r.Check(err)
	r.Await("the families to be flushed", func() bool { return len(r.State().Held) == 0 })
	return r.Dial(r.Proxy())
}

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
			running, file := r.Twemproxy(settings)
			old := r.Dial(running.Addr)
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
			r.Check(running.Kill())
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
