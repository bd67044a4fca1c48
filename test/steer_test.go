package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

func (r rig) steer(action move.Action, rate ...int) moves.Move {
	r.T.Helper()
	s := move.Steering{Action: action}
	if len(rate) > 0 {
		s.Rate = &rate[0]
	}
	m, err := r.Admin.Steer(r.Ctx(), s)
	r.Check(err)
	return m
}

// awaitMove polls a move until done holds of it.
func (r rig) awaitMove(m moves.Move, what string, done func(moves.Move) bool) moves.Move {
	r.T.Helper()
	r.Await(what, func() bool {
		var err error
		m, err = r.Admin.Move(r.Ctx(), m.ID)
		r.Check(err)
		return done(m)
	})
	return m
}

func (r rig) awaitWaiting(m moves.Move, text string) {
	r.T.Helper()
	r.awaitMove(m, "the move to wait with "+text, func(m moves.Move) bool { return strings.Contains(m.Waiting, text) })
}

const hotKV = `
families: [{name: kv, key: "kv:<id>", table: kv, value: value, ttl: 1h, hot: SELECT id FROM kv}]`

func TestPauseRateAndResume(t *testing.T) {
	r, _ := start(t, kvTable, hotKV)
	s1 := r.Shard("s1")
	m := r.Submit(atRate(10, add(s1)))
	m = r.awaitMove(m, "the first keys", func(m moves.Move) bool { return m.KeysDone > 2 })
	if m.SecondsLeft < 40 || m.RateLimit != 10 {
		t.Errorf("%d of %d keys are done at %d a second, with %.0f s left", m.KeysDone, m.KeysTotal, m.RateLimit, m.SecondsLeft)
	}
	m = r.steer(move.Pause)
	if !m.Paused || !strings.Contains(m.Waiting, "resume") {
		t.Errorf("got %+v", m)
	}
	r.steer(move.SetRate, 0)
	r.Await("the last batch", func() bool { return r.Number(`SELECT count(*) FROM stoker.claims`) == 0 })
	// A forced move goes through the same workers, so they have had their chance.
	before, s2 := s1.Keys(), r.Shard("s0")
	r.Do(force(testenv.Request(move.Replace, s2)))
	m, _ = r.Admin.Move(r.Ctx(), m.ID)
	if s1.Keys() != before || m.State != move.Warming {
		t.Errorf("while paused, s1 went from %d to %d keys and the move to %s", before, s1.Keys(), m.State)
	}
	r.steer(move.Resume)
	m = r.Wait(m)
	if m.KeysDone != m.KeysTotal || m.WarmupSeconds > 35 {
		t.Errorf("got %+v", m)
	}
}

func TestCancel(t *testing.T) {
	r, s0 := start(t, kvTable, hotKV)
	s1, c, keys := r.Shard("s1"), r.Client(), keysOf("kv:", 1000)
	r.readAll(c, keys)
	m, queued := r.Submit(atRate(10, add(s1))), r.Submit(add(r.Shard("s2")))
	r.Await("the first keys", func() bool { return s1.Keys() > 0 })
	_, err := r.Admin.Steer(r.Ctx(), move.Steering{Action: move.Cancel})
	r.wantRefusal(err, "--id")
	for range 2 {
		queued, err = r.Admin.Steer(r.Ctx(), move.Steering{Action: move.Cancel, Move: queued.ID})
		r.Check(err)
	}
	r.steer(move.Cancel)
	m = r.Wait(m)
	if m.State != move.Cancelled || queued.State != move.Cancelled || len(r.State().Nodes()) != 1 || s1.Keys() > 0 || s0.Keys() != 1000 {
		t.Errorf("the moves are %s and %s; the shards hold %d and %d keys", m.State, queued.State, s0.Keys(), s1.Keys())
	}
	_, err = r.Admin.Steer(r.Ctx(), move.Steering{Action: move.Rollback})
	r.wantRefusal(err, "no such move is under way")
}

func TestRollbackHalfwayThroughTheSweep(t *testing.T) {
	r, s0 := start(t, kvTable+`; INSERT INTO kv SELECT i, 'old' FROM generate_series(1001, 3000) i`, hotKV)
	s1, c, keys := r.Shard("s1"), r.Client(), keysOf("kv:", 3000)
	r.readAll(c, keys)
	sweeps := 0
	second := s0.Gate.Block(func(c redisgate.Command) bool {
		if c.Name == "remove" && len(c.Args) > 100 {
			sweeps++
		}
		return c.Name == "remove" && sweeps > 1
	})
	m := r.Submit(add(s1))
	second.Await(1)
	r.commit(`UPDATE kv SET value = 'new' WHERE id <= 100`, c)
	_, err := r.Admin.Steer(r.Ctx(), move.Steering{Action: move.Cancel})
	r.wantRefusal(err, "rollback")
	r.steer(move.Rollback)
	r.steer(move.Rollback)
	second.Release()
	m = r.Wait(m)
	if m.State != move.RolledBack || m.KeysCarried < 400 || s1.Keys() > 0 {
		t.Errorf("the move is %s after carrying %d keys; s1 holds %d", m.State, m.KeysCarried, s1.Keys())
	}
	r.sync(c)
	// The batch that was held may be swept after the roll-back, and only then be carried.
	if loaded := r.readAll(c, keys[100:]); loaded > 500 {
		t.Errorf("%d unchanged keys came from Postgres", loaded)
	}
	for _, key := range keys[:100] {
		r.want(c, key, "new")
	}
	if e := r.adminEvents(3)[2]; e.Type != "shard_removed" || e.ShardID != "s1" {
		t.Errorf("the roll-back was announced as %+v", e)
	}
}

func TestReadsSwitchEarlyAtAShareOfTheTraffic(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	// Ten keys have 91% of the reads.
	r.Exec(r.Control.SQL(`INSERT INTO stoker.hot_keys SELECT 'kv:' || i, 3000000000, 1e6 + CASE WHEN i <= 10 THEN 10 ELSE 0 END FROM generate_series(1, 1000) i`))
	request := atRate(10, add(r.Shard("s1")))
	request.SwitchAt = new(90)
	m := r.Do(request)
	if enough := r.Number(`SELECT max(enough) FROM stoker.jobs`); enough != 10 || m.KeysDone < 10 || m.KeysDone > 500 {
		t.Errorf("reads switched after %d of %d keys; %d were found enough", m.KeysDone, m.KeysTotal, enough)
	}
}

func TestReadsDoNotSwitchWhileInvalidationsLag(t *testing.T) {
	r, _ := start(t, kvTable, hotKV)
	r.Check(r.Stop(stack.Worker, stack.Invalidator))
	m := r.Submit(add(r.Shard("s1")))
	r.awaitWaiting(m, "a warm-up worker")
	r.Run(stack.Worker)
	r.awaitWaiting(m, "are Kafka and an invalidator running?")
	if phase := r.State().Phase; phase != topology.Warming {
		t.Errorf("the ring is %s", phase)
	}
	r.Run(stack.Invalidator)
	r.Wait(m)
}

func TestTheThrottleBacksOffAndRecovers(t *testing.T) {
	const schema = `CREATE TABLE kv (id int PRIMARY KEY, value text); INSERT INTO kv SELECT i, 'old' FROM generate_series(1, 20000) i;
		CREATE FUNCTION slow(v text) RETURNS text LANGUAGE plpgsql AS
		'BEGIN IF NOT pg_try_advisory_xact_lock_shared(1) THEN PERFORM pg_sleep(2.1 - least(2.1, extract(epoch FROM clock_timestamp() - now()))); END IF; RETURN v; END'`
	const config = `warmup: {slow_query: 2s}
families: [{name: kv, key: "kv:<id>", query: SELECT slow(value) FROM kv WHERE id = key.id, invalidated_by: [{table: kv}], hot: SELECT id FROM kv}]`
	for reason, press := range map[string]func(r rig, s *testenv.Shard) (relieve func()){
		"a query took": func(r rig, _ *testenv.Shard) func() { return r.lock(1) },
		"of its maxmemory": func(r rig, s *testenv.Shard) func() {
			r.Check(s.Redis.SetRange(r.Ctx(), "ballast", 60<<20, "x").Err())
			r.Check(s.Redis.ConfigSet(r.Ctx(), "maxmemory", "70mb").Err())
			return func() { r.Check(s.Redis.Del(r.Ctx(), "ballast").Err()) }
		},
		"connections free": func(r rig, _ *testenv.Shard) func() {
			var hogs []*pgx.Conn
			for r.Number(`SELECT sum(numbackends) FROM pg_stat_database`) < 134 {
				conn, err := pgx.Connect(r.Ctx(), r.Env.DatabaseURL)
				r.Check(err)
				hogs = append(hogs, conn)
			}
			return func() {
				for _, conn := range hogs {
					r.Check(conn.Close(r.Ctx()))
				}
			}
		},
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			var o testenv.Options
			if reason == "connections free" {
				o.Postgres = testserver.Postgres(t, "max_connections=170", "superuser_reserved_connections=30")
			}
			r := rig{testenv.New(t, o)}
			s := r.Shard("s0")
			r.setUp(schema, config, s)
			relieve := press(r, s)
			m := r.Submit(atRate(400, move.Request{Kind: move.Warm}))
			r.awaitWaiting(m, reason)
			r.Await("smaller batches", func() bool { return r.Number(`SELECT count(*) FROM stoker.claims WHERE size < 40`) > 0 })
			relieve()
			r.awaitMove(m, "the full rate", func(m moves.Move) bool { return m.Waiting == "" })
			r.Await("whole batches", func() bool { return r.Number(`SELECT count(*) FROM stoker.claims WHERE size = 40`) > 0 })
		})
	}
}

func TestAReaderDoesNotWaitForAWarmup(t *testing.T) {
	r, s := start(t, kvTable, hotKV)
	c := r.Client()
	store := s.Gate.Block(func(c redisgate.Command) bool {
		return c.Name == "fill" && len(c.Args) > 100 && strings.Contains(fmt.Sprint(c.Args), "old")
	})
	r.Submit(move.Request{Kind: move.Warm})
	store.Await(2)
	r.want(c, "kv:1", "old")
	if c.Stats().Misses != 1 || s.Value("kv:1") != "old" {
		t.Errorf("the reader did not fill the key itself: %+v", c.Stats())
	}
}
