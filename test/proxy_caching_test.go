package test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// Each program in clients/caching reads through its client's own cache. It answers "get KEY…" with
// a line for each key. "sync KEY…" first sends STOKER.SYNC on the caching connection, and shows its reply.

// clientWithCache is such a program, with a gate before the proxy that counts what it sends.
type clientWithCache struct {
	*stepped
	reads, syncs atomic.Int64
}

func (r rig) clientWithCache(path, proxy string) *clientWithCache {
	c := &clientWithCache{}
	gate := redisgate.New(r.T, proxy, testenv.Patience)
	gate.Block(func(command redisgate.Command) bool {
		switch command.Name {
		case "get":
			c.reads.Add(1)
		case "stoker.sync":
			c.syncs.Add(1)
		}
		return false
	})
	c.stepped = runStepped(r.T, path, local.Port(gate.Addr()))
	return c
}

func buildRueidis(t *testing.T) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "rueidis")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-C", "clients/caching/rueidis", "-o", path).CombinedOutput()
	if err != nil {
		t.Fatalf("build the client with rueidis: %v\n%s", err, output)
	}
	return path
}

// cachedKeys is keys that clients cache through one proxy, while Postgres and another proxy change them.
type cachedKeys struct {
	rig
	clients     []*clientWithCache
	writer      *testenv.Conn
	keys, plain []string
	values      map[string]string
	version     int
}

const cachedRows = 20

func (k *cachedKeys) changeRows() {
	k.version++
	value := fmt.Sprint("v", k.version)
	k.Exec(`UPDATE kv SET value = $1 WHERE id <= $2`, value, cachedRows)
	for _, key := range k.keys[:len(k.keys)-len(k.plain)] {
		k.values[key] = value
	}
}

func (k *cachedKeys) changePlainKeys() {
	k.version++
	for _, key := range k.plain {
		k.values[key] = fmt.Sprint("v", k.version)
		k.writer.Want("SET "+key+" "+k.values[key], "+OK")
	}
}

// beginSyncs returns once each client has sent STOKER.SYNC. It reads every key as soon as that is answered.
func (k *cachedKeys) beginSyncs() {
	for _, c := range k.clients {
		before := c.syncs.Load()
		c.send("sync", strings.Join(k.keys, " "))
		k.Await(c.name+" to send STOKER.SYNC", func() bool { return c.syncs.Load() > before })
	}
}

// wantFresh waits for each client's STOKER.SYNC, and then wants the latest value of every key from it.
func (k *cachedKeys) wantFresh(when string) {
	k.T.Helper()
	for _, c := range k.clients {
		answer := c.answer()
		if answer[0] != "OK" {
			k.T.Fatalf("%s, STOKER.SYNC gave %s %q", when, c.name, answer[0])
		}
		k.wantLatest(when, c, answer[1:])
	}
}

func (k *cachedKeys) wantLatest(when string, c *clientWithCache, got []string) {
	k.T.Helper()
	if len(got) != len(k.keys) {
		k.T.Fatalf("%s, %s gave %q for %d keys", when, c.name, got, len(k.keys))
	}
	for i, key := range k.keys {
		if got[i] != k.values[key] {
			k.T.Fatalf("%s, %s read %s as %q, want %q", when, c.name, key, got[i], k.values[key])
		}
	}
}

// fillMemories returns once each client has read every key with no word to the proxy. From then on,
// only an invalidation can keep it from a stale read.
func (k *cachedKeys) fillMemories(when string) {
	k.T.Helper()
	for _, c := range k.clients {
		k.Await(c.name+" to have every key in memory "+when, func() bool {
			before := c.reads.Load()
			k.wantLatest(when, c, c.ask("get", strings.Join(k.keys, " ")))
			return c.reads.Load() == before
		})
		if sent := c.reads.Load(); sent < int64(len(k.keys)) {
			k.T.Fatalf("the gate has counted only %d reads of %s", sent, c.name)
		}
	}
}

// changeAndCheck makes each kind of change by itself, so that the pushes for one cannot stand in for the other's.
// The first change meets what the clients cached at the end of the last call.
func (k *cachedKeys) changeAndCheck(when string) {
	k.T.Helper()
	for _, change := range []func(){k.changePlainKeys, k.changeRows, k.changePlainKeys} {
		change()
		k.beginSyncs()
		k.wantFresh(when)
		k.fillMemories(when)
	}
}

func TestNoClientSideCacheIsStaleAfterSync(t *testing.T) {
	testenv.Clients(t)
	r := bare(t, patientRedis)
	s := []*testenv.Shard{r.GatedShard("s0"), r.GatedShard("s1"), r.GatedShard("s2")}
	r.setUp(kvTable, "failover: {after: 0}"+kvFamilies, s[:2]...)
	k := &cachedKeys{rig: r, writer: r.Dial(r.Proxy()), plain: keysOf("login:", 20), values: map[string]string{}}
	k.keys = slices.Concat(keysOf("kv:", cachedRows), keysOf("near:", cachedRows), k.plain)
	proxy := r.Proxy()
	for _, path := range []string{"clients/caching/Lettuce.java", "clients/caching/redis_py.py", "clients/caching/node-redis.js", buildRueidis(t)} {
		k.clients = append(k.clients, r.clientWithCache(path, proxy))
	}
	k.changeRows()

	r.throughAMove(add(s[2]), s[0], k.changeAndCheck)
	r.throughAMove(remove(s[1]), s[1], k.changeAndCheck)

	// A dead shard can tell nobody of the changed rows, or that its plain keys are gone.
	lost := slices.DeleteFunc(slices.Clone(k.plain), func(key string) bool { return s[0].Value(key) == "" })
	if len(lost) == 0 || len(lost) == len(k.plain) {
		t.Fatalf("the shard that is to die has %d of the %d plain keys", len(lost), len(k.plain))
	}
	r.Check(s[0].Server.Kill())
	for _, key := range lost {
		k.values[key] = "none"
	}
	k.changeRows()
	k.beginSyncs()
	r.Do(force(remove(s[0])))
	k.wantFresh("with a shard killed")

	k.writer.Want("STOKER.SYNC", "+OK")
	k.changeAndCheck("after the shard was forced out")
}
