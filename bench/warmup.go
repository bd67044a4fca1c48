package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/pkg/ring"
)

const warmupConnections = 5

func warmup(l *lab) {
	d, rows := l.deploy(l.postgres()), l.size(1_000_000)
	d.table(rows, 1024)
	d.apply(kvFamily())
	d.grow(3)
	spare, keys := d.newShards(1), numbered("kv:", rows)
	hours, rnd := float64(time.Now().Unix())/3600, rand.New(rand.NewPCG(1, 1))
	must(d.db.CopyFrom(l.ctx, pgx.Identifier{d.Env.Name.Postgres(), "hot_keys"}, []string{"key", "position", "score"},
		pgx.CopyFromSlice(rows, func(i int) ([]any, error) {
			return []any{keys[i], int64(ring.Position(keys[i])), hours + rnd.ExpFloat64()}, nil
		})))
	d.settle()

	p := plainWarmup{installation: d, pool: l.pool(d.Env.DatabaseURL, warmupConnections), target: l.redis(), spare: spare[0].ID, want: d.share(spare[0].ID, rows)}
	l.compare(comparison{title: "Warm-up of 250,000 of 1,000,000 rows of 1 KB", label: "Warm-up", contenders: []contender{
		{"Stoker", func() []figure { return d.join(spare, kvFamily(), p.want)[:1] }},
		{"SELECT-then-SET loop", func() []figure { return p.run(100, p.oneByOne) }},
		l.best(p.batches(250), p.batches(1000), p.batches(4000)),
	}})
}

func bigWarmup(l *lab) {
	d, rows := l.deploy(l.postgres()), l.size(10_000_000)
	d.table(rows, 100)
	d.apply(kvFamily())
	d.grow(3)
	spare := d.newShards(1)
	of := func(name string, rows int) contender {
		want := d.share(spare[0].ID, rows)
		return contender{name, func() []figure {
			return d.join(spare, kvFamily(fmt.Sprintf("hot: 'SELECT id FROM kv WHERE id < %d'", rows)), want)
		}}
	}
	l.compare(comparison{title: "A new shard's keys, with values of 100 bytes", contenders: []contender{
		of("2,500,000 of 10,000,000", rows), of("250,000 of 1,000,000", rows/10),
	}})
}

// grown returns the ring after a shard has joined.
func (d *installation) grown(id string) *ring.Ring {
	return must(d.state().Target.Ring.Add(ring.Member{ID: id, Weight: 1}))
}

// share counts the rows that a joining shard is to hold.
func (d *installation) share(id string, rows int) (n int64) {
	r := d.grown(id)
	for i := range rows {
		if r.Owner("kv:"+strconv.Itoa(i)) == id {
			n++
		}
	}
	return n
}

// join adds a shard with no limit on the rate, and removes it again. The time is from the
// request's new ring to the last key, so it has the event's way through Kafka and the listing of the keys.
func (d *installation) join(spare []move.Shard, families string, want int64) []figure {
	d.apply(families)
	u := d.use(pidOf(d.worker.Server), func() { must(d.Move(d.ctx, move.Request{Kind: move.Add, Shards: spare, Rate: new(0), Wipe: true})) })
	var seconds float64
	check(d.control.QueryRow(d.ctx, `SELECT extract(epoch FROM finished_at - created_at)::float8 FROM stoker.jobs ORDER BY id DESC LIMIT 1`).Scan(&seconds))
	var zz string
	check(d.control.QueryRow(d.ctx, `SELECT (started_at - created_at)::text FROM stoker.jobs ORDER BY id DESC LIMIT 1`).Scan(&zz))
	shard := d.shards[spare[0].ID]
	held := must(shard.DBSize(d.ctx).Result()) - 1 // the marker
	require(held == want, "the shard holds %d keys, and its share is %d", held, want)

	d.apply("warmup: {prefill: false, copy: false}" + families)
	must(d.Move(d.ctx, move.Request{Kind: move.Remove, Shards: []move.Shard{{ID: spare[0].ID}}, Force: true}))
	check(shard.Do(d.ctx, "FLUSHALL", "SYNC").Err())
	return []figure{rate("keys/s", float64(held)/seconds), cost("seconds", seconds), cost("worker's MB", u.megabytes)}
}

// plainWarmup is a warm-up as one would write it by hand, with no leases. It finds its keys as Stoker does.
type plainWarmup struct {
	*installation
	pool   *pgxpool.Pool
	target *redis.Client
	spare  string
	want   int64
}

func (p plainWarmup) run(batchSize int, warm func(keys []string)) []figure {
	var moved []ring.Range
	for _, m := range topology.Moves(p.state().Target, topology.Table{Ring: p.grown(p.spare), Addrs: p.state().Target.Addrs}) {
		moved = append(moved, m.Range)
	}
	first, last := hotkeys.Bounds(moved)
	began := time.Now()
	keys := must(control.Collect(p.ctx, p.control.Conn, pgx.RowTo[string], `SELECT h.key FROM `+hotkeys.InRanges+` ORDER BY h.score DESC`, first, last))
	batches := slices.Collect(slices.Chunk(keys, batchSize))
	together(warmupConnections, func(i int) {
		for ; i < len(batches); i += warmupConnections {
			warm(batches[i])
		}
	})
	took, held := time.Since(began), must(p.target.DBSize(p.ctx).Result())
	require(held == p.want, "the server holds %d keys, and its share is %d", held, p.want)
	check(p.target.Do(p.ctx, "FLUSHALL", "SYNC").Err())
	return []figure{rate("keys/s", float64(held)/took.Seconds())}
}

func idOf(key string) int64 { return must(strconv.ParseInt(strings.TrimPrefix(key, "kv:"), 10, 64)) }

func (p plainWarmup) oneByOne(keys []string) {
	for _, key := range keys {
		var value []byte
		check(p.pool.QueryRow(p.ctx, `SELECT value FROM kv WHERE id = $1`, idOf(key)).Scan(&value))
		check(p.target.Set(p.ctx, key, value, 24*time.Hour).Err())
	}
}

func (p plainWarmup) batches(size int) contender {
	return contender{fmt.Sprintf("batches of %d, no leases", size), func() []figure {
		return p.run(size, func(keys []string) {
			var (
				ids   = make([]int64, len(keys))
				pipe  = p.target.Pipeline()
				n     int
				value []byte
			)
			for i, key := range keys {
				ids[i] = idOf(key)
			}
			rows := must(p.pool.Query(p.ctx, `
				SELECT n, value FROM unnest($1::bigint[]) WITH ORDINALITY AS k (id, n) CROSS JOIN LATERAL (SELECT value FROM kv WHERE id = k.id LIMIT 1) v`, ids))
			must(pgx.ForEachRow(rows, []any{&n, &value}, func() error { return pipe.Set(p.ctx, keys[n-1], value, 24*time.Hour).Err() }))
			must(pipe.Exec(p.ctx))
		})
	}}
}
