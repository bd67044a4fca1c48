package test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// These tests are about changing plain_keys.together, and about the ring keeping it.

const (
	bullTogether = "plain_keys: {together: [\"bull:\"]}\n"
	noFamilies   = "families: []\n"
)

// regrouped is a fleet of two shards that has no families, and a proxy to it.
type regrouped struct {
	rig
	fleet []*testenv.Shard
	proxy *testenv.Conn
}

func newRegrouped(t *testing.T, config string) regrouped {
	t.Helper()
	g := regrouped{rig: bare(t, testenv.Options{RedisTimeout: 20 * time.Second})}
	g.fleet = []*testenv.Shard{g.GatedShard("s0"), g.GatedShard("s1")}
	g.setUp(kvTable, config+noFamilies, g.fleet...)
	g.proxy = g.Dial(g.Proxy())
	return g
}

func wholeFile(config string) []byte { return []byte("version: 1\naudit: {rate: 0}\n" + config) }

func (r rig) tryApply(ctx context.Context, config string) error {
	_, err := r.Admin.Apply(ctx, wholeFile(config))
	return err
}

// wantFileRefused wants the same refusal from a dry run and from an apply, and no change.
func (r rig) wantFileRefused(config string, parts ...string) {
	r.T.Helper()
	before := r.State()
	_, err := r.Admin.Plan(r.Ctx(), wholeFile(config), configure.ApplyOptions{})
	wantError(r.T, err, parts...)
	wantError(r.T, r.tryApply(r.Ctx(), config), parts...)
	if after := r.State(); after.ConfigVersion != before.ConfigVersion || after.Withholding != nil {
		r.T.Fatalf("a refused file has left version %d, and withholds %v", after.ConfigVersion, after.Withholding)
	}
}

func (r rig) wantPrefixes(want ...string) {
	r.T.Helper()
	state := r.State()
	if source, target := state.Source.Ring.Together(), state.Target.Ring.Together(); !slices.Equal(source, want) || !slices.Equal(target, want) {
		r.T.Fatalf("the ring keeps %q and %q together, want %q", source, target, want)
	}
}

// keyThatBullMoves returns a key whose shard depends on whether bull: is kept together.
func (g regrouped) keyThatBullMoves() string {
	apart, err := g.State().WithTogether(nil)
	g.Check(err)
	joined, err := apart.WithTogether([]string{"bull:"})
	g.Check(err)
	keys := keysOf("bull:", 100)
	return keys[slices.IndexFunc(keys, func(key string) bool {
		return apart.Holder(topology.Target, key) != joined.Holder(topology.Target, key)
	})]
}

// pauseSearch lets each shard's SCAN run, and holds back its reply, while something is withheld or while nothing is.
func (g regrouped) pauseSearch(whileWithheld bool) (await, release func()) {
	matches := func(c redisgate.Command) bool {
		if c.Name != "scan" {
			return false
		}
		state, err := g.Control.Latest(g.T.Context())
		return err == nil && (state.Withholding != nil) == whileWithheld
	}
	first, second := g.fleet[0].Gate.BlockReply(matches), g.fleet[1].Gate.BlockReply(matches)
	await = func() {
		first.Await(1)
		second.Await(1)
	}
	release = func() {
		first.Release()
		second.Release()
	}
	return await, release
}

func TestRuleWithheldPrefix(t *testing.T) {
	for name, c := range map[string]struct{ from, to string }{"added": {to: bullTogether}, "removed": {from: bullTogether}} {
		t.Run(name, func(t *testing.T) {
			g := newRegrouped(t, c.from)
			key := g.keyThatBullMoves()
			before := g.State()
			await, release := g.pauseSearch(true)
			applied := async(func() error { return g.tryApply(g.Ctx(), c.to+noFamilies) })
			await()

			// This is what a proxy does that has not heard of the withholding.
			unaware := shards.NewFleet(shards.OptionsOf(g.Env))
			defer unaware.Close()
			set := &plainkeys.Call{Keys: []string{key}, Effect: plainkeys.Writes, Request: resp.NewRequest("SET", key, "x").Raw, Count: 1}
			unaware.Forward(g.Ctx(), before.Layout, false, []*plainkeys.Call{set})()
			wantError(t, set.Err, shardconn.ErrFenced.Error())

			g.proxy.Want("SET login in", "+OK")
			reply := g.proxy.Do("SET " + key + " job")
			release()
			g.Check(applied())
			g.proxy.Want("STOKER.SYNC", "+OK")
			if reply == "+OK" && g.proxy.Do("GET "+key) != "$3 job" {
				t.Fatal("a key that was set after the search is lost")
			}
			if !strings.Contains(reply, "is changing plain_keys.together") {
				t.Errorf("the SET got %s", reply)
			}
			g.proxy.Want("SET "+key+" job", "+OK", "GET "+key, "$3 job")
		})
	}
}

func TestADelayedCommandDoesNotRunOnceItsPrefixHasGone(t *testing.T) {
	g := newRegrouped(t, bullTogether)
	apart := g.keyThatBullMoves()
	holder := g.State().Holder(topology.Target, apart)
	shard := g.fleet[slices.IndexFunc(g.fleet, func(s *testenv.Shard) bool { return s.Node == holder })]
	separate, err := g.State().WithTogether(nil)
	g.Check(err)
	keys := keysOf("bull:", 100)
	staying := keys[slices.IndexFunc(keys, func(key string) bool { return separate.Holder(topology.Target, key) == holder })]

	// Each has a proxy of its own, so that neither waits behind the other.
	var clients []*testenv.Conn
	delay := shard.Gate.Block(redisgate.Is("multi"))
	for i, command := range []string{
		"MSETNX " + staying + " 1 " + apart + " 1",
		"EVAL return(redis.call('SET','" + apart + "',1)) 1 " + staying,
	} {
		clients = append(clients, g.Dial(g.Proxy()))
		clients[i].Send(command)
		delay.Await(int32(i + 1))
	}
	g.Apply(noFamilies)
	delay.Release()

	for _, client := range clients {
		if reply := client.Next(); !strings.Contains(reply, "plain_keys.together has just changed") {
			t.Errorf("got %s", reply)
		}
	}
	if shard.Value(apart) != "" {
		t.Error("a key lies where the ring does not look for it")
	}
}

func TestAKeySetJustBeforeTheWithholdingKeepsThePrefixOut(t *testing.T) {
	g := newRegrouped(t, "")
	await, release := g.pauseSearch(false)
	applied := async(func() error { return g.tryApply(g.Ctx(), "flush_above: 7\n"+bullTogether+noFamilies) })
	await()
	g.proxy.Want("SET bull:1 job", "+OK")
	release()

	wantError(t, applied(), `such as "bull:1"`)
	g.wantPrefixes()
	if state := g.State(); state.Withholding != nil || state.Config.FlushAbove == 7 {
		t.Errorf("the refused file has left %+v", state)
	}
	g.proxy.Want("GET bull:1", "$3 job")
}

func TestNoWithholdingOutlivesItsApply(t *testing.T) {
	g := newRegrouped(t, "")
	released := func() bool { return g.State().Withholding == nil }
	await, release := g.pauseSearch(true)
	ctx, hangUp := context.WithCancel(g.Ctx())
	applied := async(func() error { return g.tryApply(ctx, bullTogether+noFamilies) })
	await()
	left := *g.State().Withholding
	hangUp()
	wantError(t, applied(), "canceled")
	g.Await("the release after the caller has gone", released)
	release()

	// This is what a service leaves that is killed at that step.
	g.Check(g.Stop(stack.Admin))
	left.Limit = time.Second
	g.Check(g.Control.Change(g.Ctx(), func(tx control.Conn, state *deployment.State) error {
		state.Withholding = &left
		_, err := tx.Publish(g.Ctx(), state)
		return err
	}))
	g.Run(stack.Admin)
	g.Await("the release by the next leader", released)
	g.wantPrefixes()
	g.proxy.Want("SET bull:1 job", "+OK")
}

func TestAPrefixChangesOnlyWhileItHasNoKeys(t *testing.T) {
	g := newRegrouped(t, "")
	g.crowd(g.fleet[1], 5000)
	inOther := topology.Database(9).Name("bull:\xff")
	g.Check(g.fleet[1].Redis.Set(g.Ctx(), inOther, 1, 0).Err())
	g.wantFileRefused(bullTogether+kvFamilies, `cannot gain a prefix`, `"bull:\xff" in database 9 on shard s1`, "delete those keys")
	g.Check(g.fleet[1].Redis.Del(g.Ctx(), inOther).Err())

	// A prefix is no pattern, or the second would match the crowd.
	both := `plain_keys: {together: ["bull:", "o?her:"]}` + "\n"
	g.Apply(both + kvFamilies)
	g.proxy.Want("SET bull:1 job", "+OK")
	g.wantFileRefused(kvFamilies, `cannot lose a prefix`, `"bull:1" in database 0`, "keep the prefix")
	g.wantFileRefused(both+kvFamilies+`  - {name: jobs, key: "bull:job:<id>", table: kv}`, "family jobs (bull:job:<id>)")
	g.wantFileRefused(`plain_keys: {together: ["bull:", "kv:1"]}`+kvFamilies, "family kv (kv:<id>)")

	g.Apply(bullTogether + kvFamilies)
	g.wantPrefixes("bull:")
	g.proxy.Want("GET bull:1", "$3 job", "DEL bull:1", ":1")
	g.Apply(kvFamilies)
	g.wantPrefixes()
}

func TestNoPrefixChangesWhileAShardIsSilentOrParked(t *testing.T) {
	const manual = "failover: {after: 0}\n"
	l := newLogins(t, manual, 3)
	l.Check(l.fleet[1].Server.Freeze())
	l.wantFileRefused(manual+bullTogether+kvFamilies, "cannot be searched", "s1", "admin status")

	l.Check(l.tryApply(l.Ctx(), patientFailover+kvFamilies))
	l.awaitParked(l.fleet[1])
	l.wantFileRefused(patientFailover+"\n"+bullTogether+kvFamilies, "shard s1 was forced out", "plain_after")
}

func TestAPrefixChangesDuringAMove(t *testing.T) {
	g := newRegrouped(t, "")
	g.proxy.Want("SET other:1 1", "+OK")
	joining := g.Shard("s2")
	isSweep := func(c redisgate.Command) bool { return c.Name == "remove" }
	sweep := g.fleet[0].Gate.Block(isSweep)
	adding := g.Submit(add(joining))
	sweep.Await(1)

	keys := keysOf("bull:", 100)
	state := g.State()
	pulled := keys[slices.IndexFunc(keys, func(key string) bool { return state.Holder(topology.Target, key) == joining.Node })]
	g.Check(joining.Redis.Set(g.Ctx(), pulled, 1, 0).Err())
	g.wantFileRefused(bullTogether+noFamilies, "on shard s2")
	g.Check(joining.Redis.Del(g.Ctx(), pulled).Err())

	g.Apply(bullTogether + noFamilies)
	g.wantPrefixes("bull:")
	sweep.Release()
	g.Wait(adding)
	g.wantPrefixes("bull:")
	g.proxy.Want("GET other:1", "$1 1")
}

func TestKeysStayTogetherThroughEveryChangeOfTheRing(t *testing.T) {
	r := bare(t, testenv.Options{})
	fleet := r.shards(4)
	r.Run(everyService...)
	r.Apply(bullTogether + noFamilies)
	r.Do(add(fleet[:3]...))
	proxy := r.Dial(r.Proxy())
	keys := append(keysOf("bull:q:", 40), "bull:{tagged}", "bull:")
	for _, key := range keys {
		proxy.Want("SET "+key+" job", "+OK")
	}

	holder := func() *testenv.Shard {
		t.Helper()
		location, err := r.Admin.Locate(r.Ctx(), "bull:{tagged}")
		r.Check(err)
		found := fleet[slices.IndexFunc(fleet, func(s *testenv.Shard) bool { return s.ID == location.Shard })]
		if held := found.Redis.Exists(r.Ctx(), keys...).Val(); held != int64(len(keys)) || location.Together != "bull:" {
			t.Fatalf("%+v has %d of %d keys", location, held, len(keys))
		}
		proxy.Want("EXISTS "+strings.Join(keys, " "), fmt.Sprint(":", len(keys)))
		return found
	}
	r.Do(remove(holder()))
	holder()
	r.Do(add(fleet[3]))
	holder()

	r.Apply("ring: {placement: vnodes}\n" + bullTogether + noFamilies)
	r.Await("the rebalance", func() bool {
		state := r.State()
		return state.Phase == topology.Stable && state.Target.Ring.Placement() == "vnodes"
	})
	kept := holder()
	state := r.State()
	r.Do(force(remove(fleet[slices.IndexFunc(fleet, func(s *testenv.Shard) bool { return s != kept && state.Has(s.Node) })])))
	holder()
}

func TestAnImportedPoolKeepsThePrefixes(t *testing.T) {
	r := bare(t, testenv.Options{})
	pool := r.shards(2)
	r.Run(everyService...)
	r.Apply(bullTogether + noFamilies)
	file := fmt.Sprintf("pool:\n  listen: 127.0.0.1:22121\n  redis: true\n  servers:\n   - %s:1 s0\n   - %s:1 s1\n", pool[0].Addr, pool[1].Addr)
	request := configure.Import{File: []byte(file)}

	r.Check(pool[1].Redis.Set(r.Ctx(), "bull:1", 1, 0).Err())
	_, err := r.Admin.Import(r.Ctx(), request)
	wantError(t, err, `"bull:1"`, "without that setting")
	r.Check(pool[1].Redis.Del(r.Ctx(), "bull:1").Err())

	for _, wantChange := range []bool{true, false} {
		imported, err := r.Admin.Import(r.Ctx(), request)
		if err != nil || imported.Changed != wantChange {
			t.Fatalf("got %+v, %v", imported, err)
		}
	}
	r.wantPrefixes("bull:")
	r.wantFileRefused(noFamilies, "admin takeover")
	r.Do(move.Request{Kind: move.Takeover})
	r.wantPrefixes("bull:")
}
