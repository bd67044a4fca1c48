package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

// Each program in clients/ sets and gets a key, misses one, reads family keys, reads a hash, runs
// a transaction and a script, and prints what it got.
const clientsPrint = "v none old,v,none f=v 1,2 v"

func TestRealClientsWithDefaultOptions(t *testing.T) {
	libraries := testenv.Clients(t)
	r := bare(t, testenv.Options{})
	r.setUp(kvTable, kvFamilies, r.shards(3)...)
	for n, password := range []string{"", "secret"} {
		r.Env.ProxyPassword = password
		addr := r.Proxy()
		run := func(want string, command ...string) {
			t.Helper()
			cmd := exec.CommandContext(r.Ctx(), command[0], command[1:]...)
			cmd.Env = append(os.Environ(), "PORT="+local.Port(addr), "PASSWORD="+password, fmt.Sprint("RUN=", n),
				"PYTHONPATH="+filepath.Join(libraries, "python"), "NODE_PATH="+filepath.Join(libraries, "node_modules"))
			if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), want) || strings.Contains(string(output), "rror") {
				t.Errorf("%q with the password %q: %v, and no %q in:\n%s", command, password, err, want, output)
			}
		}
		run("redis-py "+clientsPrint, "python3", "clients/check.py")
		run("ioredis "+clientsPrint+"\nnode-redis "+clientsPrint, "node", "clients/check.js")
		run("Lettuce "+clientsPrint+"\nJedis "+clientsPrint, "java", "-XX:TieredStopAtLevel=1", "-cp", filepath.Join(libraries, "jars", "*"), "clients/Check.java")

		options := []string{"-p", local.Port(addr)}
		if password != "" {
			options = append(options, "-a", password)
		}
		run("old\n\n", append([]string{"redis-cli"}, append(options, "MGET", "kv:1", "none")...)...)
		run("old\n", append([]string{"redis-cli", "-3"}, append(options, "GET", "kv:1")...)...)
		run("MSET (10 keys): ", append([]string{"redis-benchmark", "-q", "-n", "100", "-c", "5", "-r", "100"}, options...)...)

		for _, name := range []string{"", "named"} {
			c := redis.NewClient(&redis.Options{Addr: addr, Password: password, ClientName: name})
			ctx, key := r.Ctx(), fmt.Sprint("{go", n, name, "}")
			c.Set(ctx, key, "v", 0)
			c.HSet(ctx, key+"h", "f", "v")
			counts, err := c.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.IncrBy(ctx, key+"n", 2).Err() })
			got := fmt.Sprint(c.Get(ctx, key).Val(), c.Get(ctx, "none").Err(), c.MGet(ctx, "kv:1", key, "none").Val(), c.HGetAll(ctx, key+"h").Val(), counts[0].(*redis.IntCmd).Val(),
				redis.NewScript("return redis.call('GET', KEYS[1])").Run(ctx, c, []string{key}).Val(), err, c.Close())
			if want := "vredis: nil[old v <nil>] map[f:v] 2v<nil> <nil>"; got != want {
				t.Errorf("go-redis gave %q, want %q", got, want)
			}
		}
	}
}
