//go:build long

package test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	coldRate = 5000
	// coldStart is how many reads of the trace come before the first event.
	coldStart = 2_500_000
	coldFile  = `warmup: {prefill: %v, copy: %[1]v}
failover: {rejoin_after: 5s}
families:
  - {name: small, key: "small:<id>", table: kv, value: value}
  - {name: event, key: "event:<id>", query: "SELECT name, price_cents FROM events WHERE id = key.id", invalidated_by: [{table: events}], ttl: 1h, %s}`
)

// site is a deployment under the trace, with four shards. The first has a replica, and Postgres a standby.
type site struct {
	rig
	warm       bool
	trace      workload.Trace
	next       int // the place in the trace
	seen       map[uint32]bool
	client     *cache.Client
	fleet      []*testenv.Shard
	replica    *testenv.Shard
	primary    *local.Server
	standbyURL string
}

// ordinaryEvent is a row of the table in docs/measurements.md.
type ordinaryEvent struct {
	name    string
	seconds int
	// happen returns at the flush or the forced removal, from which on readers' extra reads are compared. after may be nil.
	happen func(*site) (after func())
	// harmless wants no extra read at all, and unaided none from the return of happen on.
	harmless, unaided bool
}

var ordinaryEvents = []ordinaryEvent{
	{name: "`ADD COLUMN` that the query does not read", seconds: 5, harmless: true, happen: func(s *site) func() {
		s.Exec(`ALTER TABLE events ADD note text`)
		return nil
	}},
	{name: "A `hot` query is added", seconds: 5, harmless: true, happen: func(s *site) func() {
		s.Apply(fmt.Sprintf(coldFile, s.warm, "hot: SELECT id FROM events WHERE false"))
		return nil
	}},
	{name: "Another family is flushed", seconds: 5, harmless: true, happen: func(s *site) func() {
		s.Check(s.client.InvalidateFamily(s.Ctx(), "small"))
		return nil
	}},
	{name: "A shard's marker is evicted", seconds: 8, unaided: true, happen: func(s *site) func() {
		s.Check(s.fleet[1].Redis.Del(s.Ctx(), "stoker:shard").Err())
		s.sync(s.client)
		return nil
	}},
	{name: "Redis fails over", seconds: 8, unaided: true, happen: func(s *site) func() {
		s.replica.AwaitInStep(s.fleet[0])
		s.Check(s.fleet[0].Server.Kill())
		s.Check(s.replica.Redis.ReplicaOf(s.Ctx(), "NO", "ONE").Err())
		s.fleet[0].Gate.Redirect(s.replica.Server.Addr)
		s.sync(s.client)
		return nil
	}},
	{name: "DDL on a column that the query reads", seconds: 30, happen: func(s *site) func() {
		s.Exec(`ALTER TABLE events ALTER name TYPE varchar`)
		return nil
	}},
	{name: "A shard pauses for 6 s, and rejoins", seconds: 30, happen: func(s *site) func() {
		s.Check(s.fleet[1].Server.Freeze())
		paused := time.Now()
		s.awaitOut(s.fleet[1])
		loop.Sleep(s.Ctx(), 6*time.Second-time.Since(paused))
		s.Check(s.fleet[1].Server.Thaw())
		return func() { s.awaitRing("s0 s1 s2 s3") }
	}},
	{name: "A shard refuses writes", seconds: 30, happen: func(s *site) func() {
		s.Check(s.fleet[2].Redis.ConfigSet(s.Ctx(), "min-replicas-to-write", "1").Err())
		s.awaitOut(s.fleet[2])
		return nil
	}},
	{name: "A shard is added", seconds: 20, happen: func(s *site) func() {
		m := s.Submit(add(s.Shard("s4")))
		return func() { s.Wait(m) }
	}},
	{name: "A shard is lost", seconds: 30, happen: func(s *site) func() {
		s.Check(s.fleet[3].Server.Kill())
		s.awaitOut(s.fleet[3])
		return nil
	}},
	{name: "A Postgres switchover", seconds: 40, happen: func(s *site) func() {
		s.Check(s.primary.Stop())
		_, err := postgresTool(nil, "psql", "-c", "SELECT pg_promote()", s.standbyURL)
		s.Check(err)
		s.Await("a Sync", func() bool { return s.client.Sync(s.Ctx()) == nil })
		s.Await("the families to be cached", func() bool { return len(s.State().Held) == 0 })
		return nil
	}},
}

func (s *site) awaitOut(shard *testenv.Shard) {
	s.Await("the shard to be forced out", func() bool { return !s.State().Has(shard.Node) && s.client.Stats().Epoch == s.State().Epoch })
}

// cost is the database reads of one event, beyond those of keys that have never been read before.
type cost struct {
	worstSecond, inAll int64 // with the warm-up's
	readers            int64
	readersAfter       int64 // from the return of happen on
}

// The trace is by headissue GmbH, Jens Wilke (CC BY 4.0).
func TestLongOrdinaryEvents(t *testing.T) {
	trace, err := workload.ReadTrace(testserver.Data(t, "traces/orm-busy.trace.xz"))
	testenv.Check(t, err)
	var with, without []cost
	t.Run("both", func(t *testing.T) {
		for warm, costs := range map[bool]*[]cost{true: &with, false: &without} {
			t.Run(fmt.Sprint("warm-up ", warm), func(t *testing.T) {
				t.Parallel()
				s := newSite(t, trace, warm)
				for _, event := range ordinaryEvents {
					*costs = append(*costs, s.measure(event))
				}
			})
		}
	})

	for i, event := range ordinaryEvents[:min(len(with), len(without))] {
		on, off := with[i], without[i]
		fmt.Printf("| %s | %d s | %d / %d | %d / %d | %d / %d | %d / %d |\n", event.name, event.seconds,
			on.worstSecond, off.worstSecond, on.inAll, off.inAll, on.readers, off.readers, on.readersAfter, off.readersAfter)
		switch {
		case event.harmless && on.inAll > 0:
			t.Errorf("%s is not harmless", event.name)
		case event.unaided && on.readersAfter > 0:
			t.Errorf("%s has cost keys", event.name)
		case !event.harmless && !event.unaided && 5*on.readersAfter > off.readersAfter:
			t.Errorf("%s: want at most a fifth of the readers' extra reads", event.name)
		}
	}
}

func newSite(t *testing.T, trace workload.Trace, warm bool) *site {
	s := &site{warm: warm, trace: trace, next: coldStart, seen: map[uint32]bool{}, primary: testserver.LocalPostgres(t)}
	first := rig{testenv.New(t, testenv.Options{Postgres: s.primary, RedisTimeout: time.Second})}
	first.Check(workload.Stock(first.Ctx(), first.DB, trace.IDs()))
	s.standbyURL = first.Replica()
	standby, err := url.Parse(s.standbyURL)
	first.Check(err)
	s.rig = rig{first.At(strings.Replace(first.Env.DatabaseURL, s.primary.Addr, s.primary.Addr+","+standby.Host, 1))}

	s.fleet = []*testenv.Shard{s.LocalShard("s0").Gated(), s.Shard("s1"), s.Shard("s2"), s.Shard("s3")}
	s.replica = s.LocalShard("s0").Follow(s.fleet[0])
	s.setUp(kvTable, fmt.Sprintf(coldFile, warm, ""), s.fleet...)
	s.client = s.Client(cache.WithL1Size(0))
	for part := range slices.Chunk(trace[:coldStart], 100_000) {
		s.readAll(s.client, part.Keys())
	}
	for _, id := range trace[:coldStart] {
		s.seen[id] = true
	}
	s.awaitHotKeys(int64(len(s.seen)) * 99 / 100)
	return s
}

// measure replays the next part of the trace, with the event at its start. It begins with every key cached that has been read so far.
func (s *site) measure(event ordinaryEvent) (c cost) {
	var earlier workload.Trace
	for id := range s.seen {
		earlier = append(earlier, id)
	}
	s.readAll(s.client, earlier.Keys())

	part := s.trace[s.next:][:event.seconds*coldRate]
	s.next += len(part)
	extra, done := s.replay(part)
	const warmupReads = "stoker_warmup_loaded_keys_total"
	warmedBefore := s.Count(warmupReads)
	inAll := func() int64 { return extra() + int64(s.Count(warmupReads)-warmedBefore) }
	sampled := async(func() (worst int64) {
		for last := int64(0); !done() && loop.Sleep(s.T.Context(), time.Second); {
			now := inAll()
			worst = max(worst, now-last)
			last = now
		}
		return worst
	})

	after := event.happen(s)
	untilThen := extra()
	if event.unaided {
		loop.Sleep(s.Ctx(), time.Second) // for the client's circuit breaker, and the loads under way
		untilThen = extra()
	}
	c.worstSecond = sampled()
	c.inAll = inAll()
	c.readers = extra()
	c.readersAfter = c.readers - untilThen
	if after != nil {
		after()
	}
	return c
}

// replay begins to read at coldRate. Keys that have never been read go through a client of their own, so that all loads of the site's are extra.
func (s *site) replay(part workload.Trace) (extra func() int64, done func() bool) {
	newcomers := s.Client(cache.WithL1Size(0))
	isNew := map[uint32]bool{}
	for _, id := range part {
		isNew[id] = isNew[id] || !s.seen[id]
		s.seen[id] = true
	}

	var next, running atomic.Int64
	before := s.client.Stats().LoadedKeys
	pace := rate.NewLimiter(coldRate, coldRate/20)
	const readers = 64
	running.Store(readers)
	for range readers {
		go func() {
			defer running.Add(-1)
			for pace.Wait(s.T.Context()) == nil {
				i := int(next.Add(1) - 1)
				if i >= len(part) {
					return
				}
				client := s.client
				if isNew[part[i]] {
					client = newcomers
				}
				_, _ = client.Get(s.T.Context(), workload.EventKey(int64(part[i]))) // misses fail while Postgres is away
			}
		}()
	}
	return func() int64 { return int64(s.client.Stats().LoadedKeys - before) }, func() bool { return running.Load() == 0 }
}

func TestLongSyncDuringAFlush(t *testing.T) {
	r := rig{testenv.New(t, testenv.Options{})}
	fleet := r.shards(4)
	r.setUp(kvTable, kvFamilies, fleet...)
	for _, shard := range fleet {
		r.crowd(shard, 500_000)
	}
	client := r.Client()
	r.readAll(client, keysOf("kv:", 10))

	flushing := func() bool { return fleet[0].Redis.HExists(r.Ctx(), "stoker:shard", "flush:kv").Val() }
	timeSyncs := func(goOn func(n int) bool) (took []time.Duration) {
		for goOn(len(took)) && loop.Sleep(r.Ctx(), 10*time.Millisecond) {
			began := time.Now()
			r.sync(client)
			took = append(took, time.Since(began))
		}
		slices.Sort(took)
		return took
	}
	usual := timeSyncs(func(n int) bool { return n < 400 })

	began := time.Now()
	r.Check(client.InvalidateFamily(r.Ctx(), "kv"))
	flush := time.Since(began)
	during := timeSyncs(func(int) bool { return flushing() })
	median := func(all []time.Duration) time.Duration { return all[len(all)/2] }
	p99 := func(all []time.Duration) time.Duration { return all[len(all)*99/100] }
	t.Logf("Sync takes %v (p99 %v); the flush took %v; in the %v until its scrub, %d Syncs took %v (p99 %v)",
		median(usual), p99(usual), flush, time.Since(began), len(during), median(during), p99(during))
	if median(during) > 2*median(usual) {
		t.Error("want at most twice the usual time")
	}
}
