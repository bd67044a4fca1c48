package test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/store/redis/leases"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

// Each test here is the schedule that leaves a stale value if one rule of
// docs/promise.md is taken out. The services are the real ones.

// race is one row whose key moves from s0 to s1 when s1 joins.
type race struct {
	rig
	s0, s1 *testenv.Shard
	id     int
	key    string
	client *cache.Client
	fleet  *shards.Fleet
}

// With no heartbeat, no prefill and no reader but the test's, nothing happens unasked.
const quiet = "max_staleness: 2h\nheartbeat: 1h\nwarmup: {prefill: false}" + kvFamilies

func newRace(t *testing.T, family string, o testenv.Options) race {
	o.RedisTimeout = testenv.Patience
	r := race{rig: rig{testenv.New(t, o)}, fleet: shards.NewFleet(shards.Options{Timeout: testenv.Patience})}
	t.Cleanup(r.fleet.Close)
	r.s0, r.s1 = r.GatedShard("s0"), r.GatedShard("s1")
	r.setUp(kvTable, quiet, r.s0)
	// A second shard takes the upper half of the ring.
	for r.id == 0 || r.State().Target.Ring.Position(r.key) < 1<<31 {
		r.id++
		r.key = fmt.Sprint(family, ":", r.id)
	}
	r.client = r.Client()
	return r
}

func (r race) write() { r.Exec(`UPDATE kv SET value = 'new' WHERE id = $1`, r.id) }

func (r race) wantFresh() {
	r.T.Helper()
	r.sync(r.client)
	r.want(r.client, r.key, "new")
}

// holdIn starts adding s1, and returns once the move is stuck in a phase.
func (r race) holdIn(phase topology.Phase) *deployment.State {
	if phase == topology.Draining {
		r.s0.Gate.Block(redisgate.Is("scan"))
	} else {
		r.Apply("max_staleness: 2h\nheartbeat: 1h" + kvFamilies)
		r.Check(r.Stop(stack.Worker))
	}
	r.Submit(add(r.s1))
	r.Await("the move to reach its phase", func() bool { return r.State().Phase == phase })
	return r.State()
}

// filler is a process that holds an old ring. It goes step by step, as fill.Leased does.
type filler struct {
	race
	layout *topology.Layout
	token  keystate.Token
	entry  keystate.Entry
}

func (r race) lease(state *deployment.State) *filler {
	f := &filler{race: r, layout: state.Layout, token: leases.NewToken()}
	r.fleet.Lease(r.Ctx(), f.layout, topology.Target, f.token, time.Hour, []string{r.key}) // it may be refused, and then so is store
	return f
}

func (f *filler) readPostgres() *filler {
	f.entry = keystate.Entry{State: keystate.Found, TTL: time.Hour}
	f.Check(f.DB.QueryRow(f.Ctx(), `SELECT value FROM kv WHERE id = $1`, f.id).Scan(&f.entry.Value))
	return f.wantOld()
}

func (f *filler) readSource() *filler {
	f.entry = f.fleet.Peek(f.Ctx(), f.layout, topology.Source, []string{f.key})[0]
	return f.wantOld()
}

func (f *filler) wantOld() *filler {
	if string(f.entry.Value) != "old" {
		f.T.Fatalf("the schedule did not happen: the filler read %+v", f.entry)
	}
	return f
}

func (f *filler) store() {
	f.fleet.Fill(f.Ctx(), f.layout, topology.Target, f.token, []string{f.key}, []keystate.Entry{f.entry})
}

func TestScheduleLease(t *testing.T) {
	t.Parallel()
	r := newRace(t, "own", testenv.Options{})
	store := r.pausedFetch(r.client, r.key)
	r.write()
	r.sync(r.client)
	if got := store(); got != "old" {
		t.Fatalf("the paused read gave %q", got)
	}
	r.wantFresh()
}

func TestScheduleLeaseOfAWarmup(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.Apply("max_staleness: 2h\nheartbeat: 1h" + kvFamilies)
	r.sync(r.client)
	r.want(r.client, r.key, "old")
	r.awaitHotKeys(1)
	store := r.s1.Gate.Block(redisgate.Is("fill", "old"))
	m := r.Submit(add(r.s1))
	store.Await(1)
	r.write()
	r.sync(r.client)
	store.Release()
	r.Wait(m)
	r.wantFresh()
}

func TestScheduleUniqueToken(t *testing.T) {
	t.Parallel()
	r := newRace(t, "own", testenv.Options{})
	storeOld := r.pausedFetch(r.client, r.key)
	r.write()
	r.sync(r.client)
	storeNew := r.pausedFetch(r.Client(), r.key)
	storeOld()
	storeNew()
	r.wantFresh()
}

func TestScheduleWaitUntilVisible(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{Postgres: testserver.Postgres(t, "synchronous_standby_names=absent", "synchronous_commit=local")})
	// Capture learns of the table now, so that nothing but the row's change is left to wait.
	r.commit(`UPDATE kv SET value = 'other' WHERE id = 1000`, r.client)
	r.want(r.client, r.key, "old")
	committed := async(func() error {
		_, err := r.DB.Exec(r.Ctx(), fmt.Sprintf(`SET LOCAL synchronous_commit = on; UPDATE kv SET value = 'new' WHERE id = %d`, r.id))
		return err
	})
	r.Await("capture to have the commit", func() bool {
		return r.Count("stoker_capture_visibility_wait_seconds") > 0 || r.s0.Value(r.key) == ""
	})
	r.want(r.client, r.key, "old")
	// Ending the wait for the standby makes the commit visible.
	r.Exec(`SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`)
	r.Check(committed())
	r.wantFresh()
}

func TestScheduleClearBothHolders(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.want(r.client, r.key, "old")
	r.holdIn(topology.Draining)
	r.write()
	r.wantFresh()
	if got := r.s0.Value(r.key); got != "" {
		t.Fatalf("the source still has %q for a reader with the old ring", got)
	}
}

func TestScheduleSourceFirst(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.want(r.client, r.key, "old")
	warming := r.holdIn(topology.Warming)
	r.sync(r.client)
	clearSource := r.s0.Gate.Block(redisgate.Is("clear", r.key))
	r.write()
	clearSource.Await(1)
	f := r.lease(warming).readSource()
	clearSource.Release()
	r.sync(r.client)
	f.store()
	r.Submit(force(remove(r.s0)))
	r.wantFresh()
}

func TestScheduleRecheckEpoch(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.Do(add(r.s1))
	r.sync(r.client)
	// The invalidator learns of no new ring, since Kafka brings it nothing: the
	// new epoch is stored without the note that normally goes with it.
	r.Check(r.Stop(stack.Admin))
	r.Exec(r.Control.SQL(`INSERT INTO stoker.rings SELECT (jsonb_populate_record(r, jsonb_build_object('epoch', (SELECT max(epoch) + 1 FROM stoker.rings)))).*
		FROM stoker.rings r WHERE phase = 'stable' ORDER BY r.epoch DESC OFFSET 1 LIMIT 1`))
	forced := r.State()
	if forced.Holder(topology.Target, r.key) != r.s0.Node {
		t.Fatal("s1 was not forced out")
	}
	f := r.lease(forced).readPostgres()
	cleared := r.Count("stoker_invalidated_keys_total")
	r.write()
	r.Await("the invalidator to acknowledge", func() bool { return r.Count("stoker_invalidated_keys_total") > cleared })
	f.store()
	r.wantFresh()
}

func TestScheduleShardFence(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	first := r.State()
	r.Do(add(r.s1))
	f := r.lease(first).readPostgres()
	r.write()
	r.sync(r.client)
	f.store()
	r.Submit(force(remove(r.s1)))
	r.wantFresh()
}

func TestScheduleClearingRaisesEpoch(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.want(r.client, r.key, "old")
	warming := r.holdIn(topology.Warming)
	r.sync(r.client)
	// Only the clear may tell s1 of the next epoch: stamps, visits and watermarks wait.
	others := r.s1.Gate.Block(func(c redisgate.Command) bool {
		return redisgate.Is("watermark|clear|remove|visit")(c) && !redisgate.Is("clear", r.key)(c)
	})
	r.Submit(force(remove(r.s0)))
	cleared := r.Count("stoker_invalidated_keys_total")
	r.write()
	r.Await("the invalidator to acknowledge", func() bool { return r.Count("stoker_invalidated_keys_total") > cleared })
	r.lease(warming).readSource().store()
	others.Release()
	r.wantFresh()
}

func TestScheduleSweep(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.want(r.client, r.key, "old")
	r.Do(add(r.s1))
	r.write()
	r.sync(r.client)
	r.Submit(force(remove(r.s1)))
	r.wantFresh()
}

func TestScheduleJoinClean(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	r.Do(add(r.s1))
	r.sync(r.client)
	r.want(r.client, r.key, "old")
	r.Do(force(remove(r.s1)))
	r.write()
	r.sync(r.client)
	if r.s1.Value(r.key) != "old" {
		t.Fatal("the schedule did not happen: s1 has lost its copy")
	}
	r.Do(wipe(add(r.s1)))
	r.wantFresh()
}
