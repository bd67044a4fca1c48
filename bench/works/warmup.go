package works

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/pkg/ring"
)

const warmupConnections = 5

// warmup sets the filling of a new shard against two ways to do it by hand.
func warmup(bench *lab.Lab) {
	rows := bench.Size(1_000_000)
	d := deployKV(bench, rows, 1024, 3)
	spare := d.NewShards(1)
	makeHot(d, numbered("kv:", rows))
	d.Settle()

	plain := plainWarmup{
		Deployment: d, pool: bench.Pool(d.Env.DatabaseURL, warmupConnections), target: bench.Redis(),
		spare: spare[0].ID, want: share(d, spare[0].ID, rows),
	}
	bench.Compare(compare.Comparison{
		Title: "Warm-up of 250,000 of 1,000,000 rows of 1 KB", Label: "Warm-up",
		Contenders: []compare.Contender{
			{Name: "Stoker", Run: func() []compare.Figure { return join(d, spare, kvFamily(), plain.want)[:1] }},
			{Name: "SELECT-then-SET loop", Run: func() []compare.Figure { return plain.run(100, plain.oneByOne) }},
			bench.Best(plain.batches(250), plain.batches(1000), plain.batches(4000)),
		},
	})
}

// bigWarmup gives a new shard ten times the keys.
func bigWarmup(bench *lab.Lab) {
	rows := bench.Size(10_000_000)
	d := deployKV(bench, rows, 100, 3)
	spare := d.NewShards(1)
	of := func(name string, hotRows int) compare.Contender {
		want := share(d, spare[0].ID, hotRows)
		families := kvFamily(fmt.Sprintf("hot: 'SELECT id FROM kv WHERE id < %d'", hotRows))
		return compare.Contender{Name: name, Run: func() []compare.Figure { return join(d, spare, families, want) }}
	}
	bench.Compare(compare.Comparison{Title: "A new shard's keys, with values of 100 bytes", Contenders: []compare.Contender{
		of("2,500,000 of 10,000,000", rows), of("250,000 of 1,000,000", rows/10),
	}})
}

// makeHot writes keys into the table of hot keys, with scores in a random order.
func makeHot(d *lab.Deployment, keys []string) {
	hours := float64(time.Now().Unix()) / 3600
	random := rand.New(rand.NewPCG(1, 1))
	rows := pgx.CopyFromSlice(len(keys), func(i int) ([]any, error) {
		return []any{keys[i], int64(ring.Position(keys[i])), hours + random.ExpFloat64()}, nil
	})
	must.Get(d.DB.CopyFrom(d.Ctx, pgx.Identifier{d.Env.Name.Postgres(), "hot_keys"}, []string{"key", "position", "score"}, rows))
}

// grown returns the ring after a shard has joined.
func grown(d *lab.Deployment, id string) *ring.Ring {
	return must.Get(d.State().Target.Ring.Add(ring.Member{ID: id, Weight: 1}))
}

// share counts the rows that a joining shard is to own.
func share(d *lab.Deployment, id string, rows int) (n int64) {
	r := grown(d, id)
	for i := range rows {
		if r.Owner("kv:"+strconv.Itoa(i)) == id {
			n++
		}
	}
	return n
}

// join adds a shard with no limit on the rate, and removes it again. The time is from the
// request's new ring to the last key, so it has the event's way through Kafka and the listing of the keys.
func join(d *lab.Deployment, spare []move.Shard, families string, want int64) []compare.Figure {
	d.Apply(families)
	used := d.Use(lab.PID(d.Worker.Server), func() {
		must.Get(d.Move(d.Ctx, move.Request{Kind: move.Add, Shards: spare, Rate: new(0), Wipe: true}))
	})

	const lastJob = `SELECT extract(epoch FROM finished_at - created_at)::float8 FROM stoker.jobs ORDER BY id DESC LIMIT 1`
	var seconds float64
	must.Succeed(d.Control.QueryRow(d.Ctx, lastJob).Scan(&seconds))
	shard := d.Shards[spare[0].ID]
	warmed := must.Get(shard.DBSize(d.Ctx).Result()) - 1 // the marker
	must.Be(warmed == want, "the shard holds %d keys, and its share is %d", warmed, want)

	d.Apply("warmup: {prefill: false, copy: false}" + families)
	must.Get(d.Move(d.Ctx, move.Request{Kind: move.Remove, Shards: []move.Shard{{ID: spare[0].ID}}, Force: true}))
	must.Succeed(shard.Do(d.Ctx, "FLUSHALL", "SYNC").Err())
	return []compare.Figure{
		compare.Rate("keys/s", float64(warmed)/seconds), compare.Cost("seconds", seconds), compare.Cost("worker's MB", used.Megabytes),
	}
}

// plainWarmup is a warm-up as one would write it by hand, with no leases. It finds its keys as Stoker does.
type plainWarmup struct {
	*lab.Deployment
	pool   *pgxpool.Pool
	target *redis.Client
	spare  string // the id of the shard whose keys go to target
	want   int64  // how many those are
}

// run times the listing of the keys and the calls of warm for their batches, and empties the target again.
func (p plainWarmup) run(batchSize int, warm func(keys []string)) []compare.Figure {
	var moved []ring.Range
	before := p.State().Target
	for _, m := range topology.Moves(before, topology.Table{Ring: grown(p.Deployment, p.spare), Addrs: before.Addrs}) {
		moved = append(moved, m.Range)
	}
	first, last := hotkeys.Bounds(moved)

	began := time.Now()
	hottestFirst := `SELECT h.key FROM ` + hotkeys.InRanges + ` ORDER BY h.score DESC`
	keys := must.Get(control.Collect(p.Ctx, p.Control.Conn, pgx.RowTo[string], hottestFirst, first, last))
	batches := slices.Collect(slices.Chunk(keys, batchSize))
	must.Together(warmupConnections, func(connection int) {
		for i := connection; i < len(batches); i += warmupConnections {
			warm(batches[i])
		}
	})
	took := time.Since(began)

	warmed := must.Get(p.target.DBSize(p.Ctx).Result())
	must.Be(warmed == p.want, "the server holds %d keys, and its share is %d", warmed, p.want)
	must.Succeed(p.target.Do(p.Ctx, "FLUSHALL", "SYNC").Err())
	return []compare.Figure{compare.Rate("keys/s", float64(warmed)/took.Seconds())}
}

// oneByOne takes a query and a SET for each key.
func (p plainWarmup) oneByOne(keys []string) {
	for _, key := range keys {
		var value []byte
		must.Succeed(p.pool.QueryRow(p.Ctx, `SELECT value FROM kv WHERE id = $1`, idOf(key)).Scan(&value))
		must.Succeed(p.target.Set(p.Ctx, key, value, 24*time.Hour).Err())
	}
}

// batches is the contender that warms size keys at once.
func (p plainWarmup) batches(size int) compare.Contender {
	return compare.Contender{
		Name: fmt.Sprintf("batches of %d, no leases", size),
		Run:  func() []compare.Figure { return p.run(size, p.allAtOnce) },
	}
}

// allAtOnce takes one query and one pipeline for all of keys.
func (p plainWarmup) allAtOnce(keys []string) {
	ids := make([]int64, len(keys))
	for i, key := range keys {
		ids[i] = idOf(key)
	}
	rows := must.Get(p.pool.Query(p.Ctx, `
		SELECT n, value FROM unnest($1::bigint[]) WITH ORDINALITY AS k (id, n)
		CROSS JOIN LATERAL (SELECT value FROM kv WHERE id = k.id LIMIT 1) v`, ids))

	var (
		ordinal int // counts from 1
		value   []byte
	)
	pipe := p.target.Pipeline()
	must.Get(pgx.ForEachRow(rows, []any{&ordinal, &value}, func() error {
		return pipe.Set(p.Ctx, keys[ordinal-1], value, 24*time.Hour).Err()
	}))
	must.Get(pipe.Exec(p.Ctx))
}
