package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// These tests are about plain keys, which have no other copy, on the days when a server fails.

// withLogins is a fleet with 100 logins, and a proxy to it.
type withLogins struct {
	rig
	fleet []*testenv.Shard
	proxy *testenv.Conn
}

func newLogins(t *testing.T, config string, size int) withLogins {
	t.Helper()
	l := withLogins{rig: bare(t, testenv.Options{RedisTimeout: 2 * time.Second})}
	for i := range size {
		l.fleet = append(l.fleet, l.LocalShard(fmt.Sprint("s", i)).Gated())
	}
	l.setUp(kvTable, config+kvFamilies, l.fleet...)
	l.proxy = l.Dial(l.Proxy())
	for _, key := range keysOf("login:", 100) {
		l.proxy.Want("SET "+key+" in EX 3600", "+OK")
	}
	return l
}

// loginOn returns a login that a shard serves.
func (l withLogins) loginOn(shard *testenv.Shard) string {
	keys := keysOf("login:", 100)
	return keys[slices.IndexFunc(keys, func(key string) bool { return shard.Value(key) != "" })]
}

// count waits until every login can be read, and returns how many there are.
func (l withLogins) count() (found int) {
	l.T.Helper()
	for _, key := range keysOf("login:", 100) {
		var reply string
		l.Await(key+" to be readable", func() bool {
			reply = l.proxy.Do("GET " + key)
			return !strings.HasPrefix(reply, "-")
		})
		if reply == "$2 in" {
			found++
		}
	}
	return found
}

func (l withLogins) wantLogins(want int) {
	l.T.Helper()
	if got := l.count(); got != want {
		l.T.Fatalf("there are %d logins, want %d", got, want)
	}
}

func (l withLogins) awaitParked(shard *testenv.Shard) {
	l.T.Helper()
	l.Await("the shard to be forced out", func() bool { return !l.State().Has(shard.Node) })
	l.proxy.Want("STOKER.SYNC", "…")
}

func (l withLogins) awaitVisits(shard *testenv.Shard, lasting time.Duration) {
	l.T.Helper()
	visit := func() int64 {
		number, _ := shard.Redis.HGet(l.Ctx(), "stoker:shard", "visit").Int64()
		return number
	}
	first := visit()
	l.Await("the leader's visits", func() bool { return visit()-first > lasting.Milliseconds() })
}

const (
	patientFailover = "failover: {after: 1s, plain_after: 1h, rejoin_after: 1s}"
	dropPlainKeys   = "plain_keys: {on_failover: drop}\n"
)

func TestRuleParkedRange(t *testing.T) {
	l := newLogins(t, patientFailover, 3)
	stalled := l.fleet[1]
	key := l.loginOn(stalled)
	l.Check(stalled.Server.Freeze())
	l.awaitParked(stalled)

	l.want(l.Client(), "kv:1", "old", "kv:2", "old", "kv:3", "old")
	l.proxy.Want("GET "+l.loginOn(l.fleet[0]), "$2 in")
	loggedOut := !strings.HasPrefix(l.proxy.Do("DEL "+key), "-")
	// Another move does not wait for it.
	l.Do(add(l.Shard("s3")))

	l.Check(stalled.Server.Thaw())
	l.awaitRing("s0 s1 s2 s3")
	if loggedOut && l.proxy.Do("GET "+key) != "$-1" {
		t.Fatal("a login that was deleted is back")
	}
	l.wantLogins(100)
	if ttl := l.proxy.Do("TTL " + key); !strings.HasPrefix(ttl, ":35") {
		t.Errorf("its TTL is %s", ttl)
	}
}

func TestRuleShutBeforeRescue(t *testing.T) {
	l := newLogins(t, "failover: {after: 1s, plain_after: 1h, rejoin_after: 0}", 3)
	stalled := l.fleet[1]
	key := l.loginOn(stalled)
	before := l.State()
	l.Check(stalled.Server.Freeze())
	l.awaitParked(stalled)
	l.Check(stalled.Server.Thaw())
	l.wantLogins(100)

	// This is what a proxy does that has heard of nothing since.
	unaware := shards.NewFleet(shards.OptionsOf(l.Env))
	defer unaware.Close()
	logOut := &plainkeys.Call{Keys: []string{key}, Effect: plainkeys.Writes, Request: resp.NewRequest("DEL", key).Raw, Count: 1}
	unaware.Forward(l.Ctx(), before.Layout, false, []*plainkeys.Call{logOut})()
	if logOut.Err == nil && l.proxy.Do("GET "+key) != "$-1" {
		t.Error("a login is served after its DEL was acknowledged")
	}
}

func TestAShardThatStallsInADrainLosesNoLogin(t *testing.T) {
	for _, victim := range []int{0, 3} {
		t.Run(fmt.Sprint("s", victim), func(t *testing.T) {
			l := newLogins(t, patientFailover, 3)
			l.fleet = append(l.fleet, l.LocalShard("s3").Gated())
			scan := l.fleet[0].Gate.Block(redisgate.Is("scan"))
			l.Submit(add(l.fleet[3]))
			scan.Await(1)
			l.proxy.Want("STOKER.SYNC", "…")
			for _, key := range keysOf("login:", 50) { // this pulls half of those that move
				l.proxy.Want("GET "+key, "$2 in")
			}

			l.Check(l.fleet[victim].Server.Freeze())
			scan.Release()
			l.awaitParked(l.fleet[victim])
			l.Check(l.fleet[victim].Server.Thaw())
			l.wantLogins(100)
		})
	}
}

func TestPlainKeysAreGivenUpAfterPlainAfter(t *testing.T) {
	l := newLogins(t, "failover: {after: 1s, plain_after: 3s, rejoin_after: 1s}", 3)
	lost := int(l.fleet[1].Keys())
	l.Check(l.fleet[1].Server.Freeze())
	l.awaitParked(l.fleet[1])
	l.wantLogins(100 - lost)

	l.Check(l.fleet[1].Server.Thaw())
	l.awaitRing("s0 s1 s2")
	l.wantLogins(100 - lost)
}

func TestAShardThatIsBackKeepsItsLoginsWhileAnotherCannotTakeThem(t *testing.T) {
	l := newLogins(t, "failover: {after: 1s, plain_after: 6s, rejoin_after: 1s}", 3)
	full := l.fleet[2].Redis
	l.Check(full.ConfigSet(l.Ctx(), "maxmemory", "1").Err())
	l.Check(l.fleet[1].Server.Freeze())
	l.Await("the shard to be forced out", func() bool { return !l.State().Has(l.fleet[1].Node) })
	l.Check(l.fleet[1].Server.Thaw())

	l.Await("a rescue to fail", func() bool { return strings.Contains(l.Logs(), "until the other shards can take them") })
	l.awaitVisits(l.fleet[0], 7*time.Second)
	if !l.State().IsParked(l.fleet[1].Node) {
		t.Error("its plain keys were given up")
	}
	l.Check(full.ConfigSet(l.Ctx(), "maxmemory", "0").Err())
	l.wantLogins(100)
}

func TestAShardThatRefusesWritesKeepsItsLoginsAndBlocksNoMove(t *testing.T) {
	l := newLogins(t, patientFailover, 3)
	l.Check(l.fleet[1].Redis.ConfigSet(l.Ctx(), "min-replicas-to-write", "1").Err())
	l.awaitParked(l.fleet[1])
	l.wantLogins(100)

	_, err := l.Move(l.Ctx(), wipe(add(l.fleet[1])))
	wantError(t, err, "until it takes writes")
	l.Do(add(l.Shard("s3")))
	l.Check(l.fleet[1].Redis.ConfigSet(l.Ctx(), "min-replicas-to-write", "0").Err())
	l.awaitRing("s0 s1 s2 s3")
	l.wantLogins(100)
}

func TestAFailingShardBlocksNoMoveBetweenOthers(t *testing.T) {
	l := newLogins(t, "failover: {after: 0}", 2)
	l.Check(l.fleet[1].Server.Kill())
	l.Do(testenv.Request(move.Replace, l.Shard("s0")))
}

func TestLoginsOutliveARedisFailoverIfTheFileSaysSo(t *testing.T) {
	for name, c := range map[string]struct {
		config  string
		noKafka bool
		logins  int
	}{
		"by default":    {logins: 100},
		"with no Kafka": {noKafka: true, logins: 100},
		"with drop":     {config: dropPlainKeys},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLogins(t, c.config, 1)
			if c.noKafka {
				l.Check(l.Stop(everyService...))
				l.Env.KafkaBrokers = nil
				l.Run(everyService...)
			}
			primary := l.fleet[0]
			replica := l.LocalShard("s0").Follow(primary)
			client := l.Client()
			l.awaitVisits(primary, 2*time.Second)
			l.sync(client)
			l.want(client, "kv:1", "old")
			replica.AwaitInStep(primary)

			primary.CutOffReplicas()
			l.commit(changeRow1, client)
			l.Check(primary.Server.Kill())
			l.Check(replica.Redis.ReplicaOf(l.Ctx(), "NO", "ONE").Err())
			primary.Gate.Redirect(replica.Server.Addr)
			l.wantLogins(c.logins)
			l.sync(client)
			l.want(client, "kv:1", "new")
		})
	}
}

func TestRuleRecentVisit(t *testing.T) {
	l := newLogins(t, "", 1)
	shard := l.fleet[0]
	restart := func() {
		l.Check(shard.Server.Kill())
		l.Check(shard.Server.Start(l.Ctx()))
	}
	l.awaitVisits(shard, time.Second)
	l.Check(shard.Redis.Save(l.Ctx()).Err())
	restart()
	l.wantLogins(100)

	l.awaitVisits(shard, time.Second)
	l.Check(shard.Redis.Save(l.Ctx()).Err())
	l.proxy.Want("DEL login:1", ":1")
	l.awaitVisits(shard, 5*time.Second)
	restart()
	l.wantLogins(0)
}

func TestRuleLostRing(t *testing.T) {
	p := newProduction(t)
	backup := p.copy("base backup")
	p.Do(add(p.Shard("s1")))
	p.Check(p.Stop(everyService...))

	// The backup takes the original's place. Its ring gives s0 keys that have since been changed on s1.
	p.Check(p.shard.Redis.Set(p.Ctx(), "login", "outdated", 0).Err())
	restored := underTheSameHosts(backup)
	incarnation := restored.State().Incarnation
	restored.Run(everyService...)
	p.Await("the restore to be noticed", func() bool { return restored.State().Incarnation != incarnation })
	restored.sync(restored.Client())
	restored.Dial(restored.Proxy()).Want("GET login", "$-1")
}

func TestPostgresFailoverKeepsTheLoginsAndTheHotKeys(t *testing.T) {
	p := newProduction(t)
	p.readAll(p.Client(), keysOf("kv:", 1000))
	p.Await("the copy of the hot keys", func() bool {
		return p.Number(`SELECT count(*) FROM stoker.hot_keys_copy WHERE cardinality(keys) = 1000`) == 1
	})
	p.Check(p.Stop())

	promoted := underTheSameHosts(p.copy("promoted replica"))
	promoted.Run(everyService...)
	p.Await("the cache to be warm with no reader", func() bool {
		return !slices.ContainsFunc(keysOf("kv:", 1000), func(key string) bool { return p.shard.Value(key) != "staging" })
	})
	promoted.sync(promoted.Client())
	promoted.Dial(promoted.Proxy()).Want("GET login", "$4 kept")
}

func TestTheStatusSaysWhatFillsAShard(t *testing.T) {
	r, shard := start(t, `CREATE TABLE kv (id int PRIMARY KEY, value text); INSERT INTO kv SELECT i, repeat('x', 9000) FROM generate_series(1, 1000) i`, kvFamilies)
	r.readAll(r.Client(), keysOf("kv:", 1000))
	r.crowd(shard, 1000)
	if r.status().Shards[0].Filling != nil {
		t.Error("a shard with no maxmemory counts as full")
	}

	r.Check(shard.Redis.ConfigSet(r.Ctx(), "maxmemory", "14mb").Err())
	filling := r.status().Shards[0].Filling
	if filling == nil || filling.Families[0].Family != "kv" || filling.Families[0].Share < 0.95 || filling.FreedBytes < 4<<20 || filling.FreedBytes > 7<<20 {
		t.Fatalf("got %+v", filling)
	}
	r.cli(0, "Adding a shard would free about", "status")
}

// The times are written as they would stand after Postgres's clock has stepped back by an hour.
func TestAStepOfTheClockStopsNoLeaderOrWarmup(t *testing.T) {
	r, _, client := warmFleet(t, 1, "")
	r.Check(r.Stop(stack.Admin))
	r.Exec(r.Control.SQL(`UPDATE stoker.roles SET holder = 'v2-gone', expires_at = now() + interval '1 hour';
		UPDATE stoker.throttle SET next_at = now() + interval '1 hour', slowed_at = now() + interval '1 hour', slowed_to = 0.00001;
		INSERT INTO stoker.claims SELECT 1, i, 1, now() + interval '1 hour' FROM generate_series(1, 9) i`))
	r.Run(stack.Admin)
	r.Do(add(r.Shard("s1")))
	r.wantWarm(client)
}
