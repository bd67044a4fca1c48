package chaos

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	items           = 2000
	readsPerSecond  = 1000
	writesPerSecond = 25
)

// world is one run's servers, programs and traffic.
type world struct {
	*testenv.Deployment
	postgres, kafka *local.Server
	shards          []*shard
	// These vary with the kind of fleet. servers gives those that now stand behind a node.
	faults    []fault
	settings  string
	servers   func(topology.Node) []*testenv.Shard
	fixedRing bool
	// Two of each service run. The elders are frozen but never killed, so that a leak would show in them.
	elders, others []*testenv.Program
	// databaseLinks is how the services, and the clients, reach Postgres. The writers reach it directly.
	databaseLinks []*link
	clients       []*cache.Client
	traffic       *workload.Run
	plain         *plainTraffic
	catalog       *catalogTraffic
	harmed        []*harm

	story string            // of the present round
	ring  *deployment.State // when its faults began
	tally tally
	// slotWasLost is of the last round. The log may tell of its flushes late.
	slotWasLost bool
}

type shard struct {
	*testenv.Shard
	link *link
}

func newWorld(t *testing.T, seed uint64, kind string) *world {
	testenv.Binary(t, "admin")
	w := &world{postgres: testserver.LocalPostgres(t), kafka: testserver.Kafka(t, 1)[0], tally: tally{faults: map[string]int{}}}
	w.Deployment = testenv.New(t, testenv.Options{Postgres: w.postgres, Kafka: []*local.Server{w.kafka}, RedisTimeout: time.Second})
	w.Check(workload.Stock(w.Ctx(), w.DB, workload.IDs(items)))
	w.Exec(catalogSchema)
	setUp := fleets[kind]
	if setUp == nil {
		t.Fatalf("there is no fleet %q: use one of %q", kind, slices.Sorted(maps.Keys(fleets)))
	}
	w.faults, w.settings = faults, "failover: {after: 2s, rejoin_after: 1s}"
	join := setUp(w)
	beforeFirstRound := w.chooseKafka()
	direct := w.Env.DatabaseURL
	viaLink := func(name string) {
		l := newLink(t, name, w.postgres.Addr)
		w.databaseLinks, w.Env.DatabaseURL = append(w.databaseLinks, l), strings.Replace(direct, w.postgres.Addr, l.Listen, 1)
	}
	for _, group := range []*[]*testenv.Program{&w.others, &w.elders} {
		viaLink(fmt.Sprint("from services ", len(w.databaseLinks), " to Postgres"))
		for _, svc := range []process.Service{stack.Admin, stack.Worker, stack.Invalidator, stack.Proxy} {
			*group = append(*group, w.Program(svc))
		}
	}
	w.awaitPrograms()
	join()
	w.Apply(w.file("0"))

	viaLink("from clients to Postgres")
	w.clients = []*cache.Client{w.Client(), w.Client(cache.WithL1Size(0))}
	_, err := w.clients[0].GetMany(w.Ctx(), workload.Keys(items)...)
	w.Check(err)
	clients := []workload.Cache{w.clients[0], w.clients[1], throughProxy{w.connect(w.elders[3])}, w.newCachingClient(w.elders[3])}
	w.traffic = workload.Traffic{
		DB: w.DB, Clients: clients, Items: items, Reads: readsPerSecond, Writes: writesPerSecond, Seed: seed,
	}.Start(t.Context())
	t.Cleanup(func() { w.traffic.Stop() })
	w.plain = w.startPlainTraffic(seed)
	w.catalog = w.startCatalog(seed)
	w.Await("the hot keys to be copied", func() bool {
		return w.Number(`SELECT count(*) FROM stoker.hot_keys_copy WHERE counted >= $1`, items*49/50) > 0
	})
	beforeFirstRound()
	return w
}

// chooseKafka sets the world up for the flag kafka, before any program runs.
func (w *world) chooseKafka() (beforeFirstRound func()) {
	beforeFirstRound = func() {}
	switch *kafkaUse {
	case journal:
		return beforeFirstRound
	case route:
		w.settings = "invalidate_via: kafka\n" + w.settings
		return beforeFirstRound
	case deadKafka:
		beforeFirstRound = func() { w.Check(w.kafka.Kill()) }
	case noKafka:
		w.Env.KafkaBrokers = nil
		w.Check(w.kafka.Kill())
	default:
		w.T.Fatalf("there is no use %q of Kafka: see -help", *kafkaUse)
	}

	// In some rounds nothing else is wrong, and no Sync may fail in those.
	alone := fault{"only Kafka is missing", kafka, 6, 0, func(*world, *rand.Rand) (string, func()) { return "", func() {} }}
	w.faults = append(slices.DeleteFunc(slices.Clone(w.faults), func(f fault) bool { return f.part == kafka }), alone)
	return beforeFirstRound
}

func (w *world) programs() []*testenv.Program { return slices.Concat(w.elders, w.others) }

func (w *world) awaitPrograms() {
	for _, p := range w.programs() {
		if err := local.Await(w.Ctx(), p.Endpoint.Ready); err != nil {
			w.T.Fatalf("%s: %s is not ready: %v", w.story, p.Path, err)
		}
	}
}

// logged counts the lines that have all of the texts in the programs' logs, which outlast their restarts.
func (w *world) logged(texts ...string) (n int) {
	for _, p := range w.programs() {
		for line := range strings.Lines(p.Log()) {
			if !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(line, text) }) {
				n++
			}
		}
	}
	return n
}

// ask tries each admin service briefly, since either may be the victim.
func ask[T any](w *world, call func(context.Context, api.Client) (T, error)) (result T, err error) {
	for _, p := range []*testenv.Program{w.elders[0], w.others[0]} {
		ctx, cancel := context.WithTimeout(w.T.Context(), 1500*time.Millisecond)
		result, err = call(ctx, api.Client{URL: string(p.Endpoint), Token: w.Env.AdminToken})
		cancel()
		if err == nil {
			break
		}
	}
	return result, err
}

func (w *world) status() (inspect.Status, error) {
	return ask(w, func(ctx context.Context, c api.Client) (inspect.Status, error) { return c.Status(ctx) })
}

// startMove adds, removes or replaces a shard, slowly enough for faults to meet it.
func (w *world) startMove(rnd *rand.Rand) string {
	status, err := w.status()
	if err != nil {
		return "no move: " + err.Error()
	}
	var members []move.Shard
	for _, s := range status.Shards {
		if s.Role != "out" {
			members = append(members, move.Shard{ID: s.ID})
		}
	}
	spares := slices.DeleteFunc(slices.Clone(w.shards), func(s *shard) bool {
		return slices.ContainsFunc(status.Shards, func(used inspect.ShardStatus) bool { return used.Addr == s.Addr })
	})
	r := move.Request{Kind: move.Remove, Shards: members[rnd.IntN(len(members)):][:1], Rate: new(150 + rnd.IntN(400))}
	if choice := rnd.IntN(5); len(spares) > 0 && (choice < 3 || len(members) < 4) {
		r.Kind, r.Wipe, r.Shards[0].Addr = move.Replace, true, spares[rnd.IntN(len(spares))].Addr
		if choice > 0 {
			r.Kind, r.Shards[0].ID = move.Add, fmt.Sprintf("n%x", rnd.Uint32())
		}
	} else if len(members) < 4 {
		return "no move: too few shards"
	}
	r.Force = r.Kind != move.Add && rnd.IntN(5) == 0
	if !r.Force && rnd.IntN(3) > 0 {
		r.SwitchAt = new(rnd.IntN(60)) // leaves the drain something to carry
	}
	if r.Force {
		w.harms(r.Shards[0].ID, false)
	}
	if _, err := ask(w, func(ctx context.Context, c api.Client) (moves.Move, error) { return c.Submit(ctx, r) }); err != nil {
		return fmt.Sprintf("no move: %s: %v", r, err)
	}
	return map[bool]string{true: "force "}[r.Force] + r.String()
}

// steer acts on the oldest open move, if there is one.
func (w *world) steer(action move.Action) string {
	if _, err := ask(w, func(ctx context.Context, c api.Client) (moves.Move, error) {
		return c.Steer(ctx, move.Steering{Action: action})
	}); err != nil {
		return "no " + string(action)
	}
	return string(action)
}

func (w *world) failedMoves() int64 {
	return w.Number(`SELECT count(*) FROM stoker.moves WHERE state = 'failed'`)
}

// settle waits until every move has ended, every shard that was forced out is back unless it flaps, and both clients have had a Sync.
func (w *world) settle() {
	w.DB.Reset()
	w.awaitPrograms()
	err := local.Await(w.T.Context(), func(ctx context.Context) error {
		for _, c := range w.clients {
			if err := c.Sync(ctx); err != nil {
				return err
			}
		}
		var cold int
		const dueForWarmup = `SELECT count(*) FROM stoker.flushes WHERE cold AND (reason IN ('config_changed', 'slot_gap') OR rationed_at < now() - interval '1 minute')`
		if err := w.Control.QueryRow(ctx, dueForWarmup).Scan(&cold); err != nil || cold > 0 {
			return errors.Join(errors.New("a flushed family has had no warm-up"), err)
		}
		status, err := w.status()
		if status.Copy != "" {
			return errors.New(status.Copy)
		}
		for _, m := range status.Moves {
			if m.Paused {
				_, err = w.Admin.Steer(ctx, move.Steering{Action: move.Resume, Move: m.ID})
			}
			if !m.State.Ended() {
				return errors.Join(fmt.Errorf("a move is stuck: %+v", m), err)
			}
		}
		for _, f := range status.Families {
			if !f.Active {
				return fmt.Errorf("a family is still held: %+v", f)
			}
		}
		// One that has been forced out often has a longer probation than a round.
		for _, s := range status.Shards {
			if s.Role == "out" && (strings.Contains(s.Problem, "taken writes for 1s") || strings.Contains(s.Problem, "plain_after")) {
				return fmt.Errorf("a shard has not rejoined: %+v", s)
			}
		}
		return err
	})
	if err != nil {
		status, _ := w.status()
		w.T.Fatalf("%s: %v\n%+v", w.story, err, status)
	}
}
