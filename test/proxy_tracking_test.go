package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// cachingClient keeps what it reads until it is told to drop it, as a library with client-side caching does.
type cachingClient struct {
	rig
	conn   *testenv.Conn
	kept   map[string]string
	pushed []string // the keys, or "(all)"
}

func (r rig) caching(addr, options string) *cachingClient {
	c := &cachingClient{rig: r, conn: r.Dial(addr), kept: map[string]string{}}
	c.conn.Want("HELLO 3", "%7…", "STOKER.SYNC", "+OK", strings.TrimSpace("CLIENT TRACKING ON "+options), "+OK")
	return c
}

// next returns the next reply, and acts on the pushes before it.
func (c *cachingClient) next() string {
	for {
		reply := c.conn.Next()
		keys, isPush := strings.CutPrefix(reply, ">2 $10 invalidate ")
		switch {
		case !isPush:
			return reply
		case keys == "_":
			clear(c.kept)
			c.pushed = append(c.pushed, "(all)")
		}
		for words := range slices.Chunk(strings.Fields(keys)[1:], 2) {
			delete(c.kept, words[1])
			c.pushed = append(c.pushed, words[1])
		}
	}
}

func (c *cachingClient) do(commands ...string) (last string) {
	c.conn.Send(commands...)
	for range commands {
		last = c.next()
	}
	return last
}

// receive keeps the reply to a GET that has been sent, and then takes the pushes that follow it.
func (c *cachingClient) receive(key string) string {
	reply := c.next()
	_, value, _ := strings.Cut(reply, " ")
	c.kept[key] = value
	c.do("PING")
	return value
}

func (c *cachingClient) get(key string) string {
	if value, isKept := c.kept[key]; isKept {
		return value
	}
	c.conn.Send("GET " + key)
	return c.receive(key)
}

func (c *cachingClient) keeps(key string) bool {
	_, isKept := c.kept[key]
	return isKept
}

func (c *cachingClient) mustKeep(key string) {
	c.T.Helper()
	c.Await(key+" to be kept", func() bool {
		c.get(key)
		return c.keeps(key)
	})
}

func (c *cachingClient) sync() {
	c.T.Helper()
	if reply := c.do("STOKER.SYNC"); reply != "+OK" {
		c.T.Fatal(reply)
	}
}

func (c *cachingClient) wantAfterSync(key, want string) {
	c.T.Helper()
	c.sync()
	if got := c.get(key); got != want {
		c.T.Errorf("after Sync, %s is %q, want %q", key, got, want)
	}
}

// wantPushed compares what has been pushed since its last call, in any order.
func (c *cachingClient) wantPushed(want ...string) {
	c.T.Helper()
	c.sync()
	if got := slices.Compact(slices.Sorted(slices.Values(c.pushed))); !slices.Equal(got, want) {
		c.T.Errorf("%q were pushed, want %q", got, want)
	}
	c.pushed = nil
}

func TestTheModesOfTracking(t *testing.T) {
	r, _, addr := patientProxied(t, 2)
	r.Apply("failover: {after: 0}\nmax_staleness: 1h" + kvFamilies + appFilled)
	writer := r.Dial(r.Proxy())
	writer.Want("STOKER.SYNC", "+OK", "CLIENT TRACKING ON", "-ERR …RESP3…", "HELLO 3", "%7…", "CLIENT TRACKING ON REDIRECT 1", "-ERR …pub/sub…",
		"CLIENT CACHING YES", "-ERR…", "CLIENT TRACKING ON PREFIX a", "-ERR PREFIX…", "SET banner:1 b", "+OK")
	all, optIn, optOut, broadcast := r.caching(addr, ""), r.caching(addr, "OPTIN"), r.caching(addr, "OPTOUT"), r.caching(addr, "BCAST PREFIX a PREFIX kv:")

	for _, key := range []string{"a", "kv:1", "near:01", "banner:1", "listing:1:0"} {
		all.mustKeep(key)
	}
	all.pushed = nil
	optIn.do("GET a", "CLIENT CACHING YES", "MULTI", "PTTL kv:1", "GET kv:1", "GET b", "EXEC", "GET c")
	optOut.do("CLIENT CACHING NO", "GET a", "HGETALL b")
	writer.Want("MSET a 1 b 1 c 1 a2 1", "+OK")
	r.Exec(`UPDATE kv SET value = 'new' WHERE id IN (1, 2)`)
	all.wantPushed("a", "banner:1", "kv:1", "listing:1:0", "near:01")
	optIn.wantPushed("b", "kv:1")
	optOut.wantPushed("b")
	broadcast.wantPushed("a", "a2", "kv:1", "kv:2")

	// A client's own write is pushed before its reply, and a key is told of once for each read.
	all.mustKeep("a")
	all.do("INCR a")
	if all.keeps("a") {
		t.Error("a has outlived the client's own write")
	}
	all.wantPushed("a")
	writer.Want("INCR a", ":3")
	all.wantPushed()

	// Keys end by time, by a flush of their family, and in another database.
	writer.Want("SET page:9 p PX 1500", "+OK", "SET brief p PX 1500", "+OK")
	all.get("page:9")
	all.get("brief")
	r.Await("both keys to expire", func() bool { return all.do("PING") == "+PONG" && !all.keeps("page:9") && !all.keeps("brief") })
	all.mustKeep("kv:3")
	r.Check(r.Client().InvalidateFamily(r.Ctx(), "kv"))
	all.wantPushed("brief", "kv:3", "page:9")
	all.do("SELECT 5", "GET a")
	writer.Want("SELECT 5", "+OK", "SET a 1", "+OK")
	all.wantPushed("a")
	all.do("GET a", "CLIENT TRACKING OFF")
	writer.Want("SET a 2", "+OK")
	all.wantPushed()
}

func TestNoLoopHidesOnlyTheClientsOwnWrites(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	writer := r.Dial(r.Proxy())
	for _, options := range []string{"NOLOOP", "BCAST NOLOOP"} {
		c := r.caching(addr, options)
		c.do("HGETALL h", "GET k")
		c.do("HSET h mine 1", "SET k 1", "MULTI", "INCR k", "EXEC")
		c.wantPushed()

		// Another client writes just before this one, so that the shard may tell of both at once.
		own := shards[0].Gate.Block(redisgate.Is("hincrby"))
		c.conn.Send("HINCRBY h mine 1")
		own.Await(1)
		writer.Want("HSET h theirs "+strings.ReplaceAll(options, " ", ""), ":…")
		own.Release()
		c.next()
		c.wantPushed("h")
	}
}

func TestRuleTrackedCrossedReply(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	c, witness, writer := r.caching(addr, ""), r.caching(addr, "BCAST"), r.Dial(r.Proxy())
	writer.Want("SET k old", "+OK")
	witness.wantPushed("k")

	reply := shards[0].Gate.BlockReply(redisgate.Is("get", "k"))
	c.conn.Send("GET k")
	reply.Await(1)
	writer.Want("SET k new", "+OK")
	witness.wantPushed("k")
	reply.Release()
	if got := c.receive("k"); got != "old" {
		t.Fatalf("the schedule did not happen: got %q", got)
	}
	c.wantAfterSync("k", "new")
}

func TestRuleTrackedUnkeepable(t *testing.T) {
	r, _, addr := patientProxied(t, 1)
	c := r.caching(addr, "")

	// A value that is too big for the shard has no time to live there, and so none would end the client's copy.
	r.Exec(`UPDATE kv SET value = repeat('x', 1100000) WHERE id = 1`)
	c.sync()
	if value := c.get("kv:1"); len(value) != 1100000 || c.keeps("kv:1") {
		t.Errorf("a value of %d bytes is kept: %v", len(value), c.keeps("kv:1"))
	}
}

func TestRuleTrackedFeedGap(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	c := r.caching(addr, "")
	c.mustKeep("kv:1")

	resubscribe := shards[0].Gate.Block(redisgate.Is("subscribe"))
	r.Check(shards[0].Redis.ClientKillByFilter(r.Ctx(), "TYPE", "pubsub").Err())
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Await("Redis to be cleared", func() bool { return shards[0].Value("kv:1") == "" })
	resubscribe.Release()
	c.wantAfterSync("kv:1", "new")
}

func TestRuleTrackedPlainGap(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	c, writer := r.caching(addr, ""), r.Dial(r.Proxy())
	c.mustKeep("k")

	listenAgain := shards[0].Gate.Block(redisgate.Is("client", "TRACKING"))
	for line := range strings.Lines(shards[0].Redis.ClientList(r.Ctx()).Val()) {
		if strings.Contains(line, " flags=tB ") {
			r.Check(shards[0].Redis.ClientKillByFilter(r.Ctx(), "ID", strings.TrimPrefix(strings.Fields(line)[0], "id=")).Err())
		}
	}
	listenAgain.Await(1)
	writer.Want("SET k new", "+OK")
	listenAgain.Release()
	c.wantAfterSync("k", "new")
}

func TestRuleTrackedMovedRange(t *testing.T) {
	r, shards, addr := patientProxied(t, 2)
	c, writer := r.caching(addr, ""), r.Dial(r.Proxy())
	key := r.keyOn(shards[1], "k")
	writer.Want("SET "+key+" lost", "+OK")
	c.mustKeep(key)
	r.Do(force(remove(shards[1])))
	c.wantAfterSync(key, "")
}

func TestRuleSyncAfterPushes(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	notices := shards[0].Gate.WatchReplies(redisgate.Is("client", "TRACKING"))
	c, writer := r.caching(addr, ""), r.Dial(r.Proxy())
	c.mustKeep("k")

	notices.Pause()
	writer.Want("SET k new", "+OK")
	notices.Await(1)
	c.conn.Send("STOKER.SYNC")
	// Later Syncs of the same proxy show that the client's own has had its watermark.
	r.Dial(addr).Want("STOKER.SYNC", "+OK", "STOKER.SYNC", "+OK", "STOKER.SYNC", "+OK")
	notices.Release()
	if reply := c.next(); reply != "+OK" || c.keeps("k") {
		t.Errorf("Sync gave %q, and the old value is kept: %v", reply, c.keeps("k"))
	}
}
