package chaos

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/pkg/cache"
)

// The catalog is a second application. It has what the shop lacks: rows that are deleted or get another key,
// a join, pages of a list, copies, a view, values that are renewed before their end, and a client that never calls Sync.
const (
	things, slugs, ticks = 20, 30, 8
	owners, pages        = 4, 3
	maxStaleness         = 3 * time.Second
	// clockSlack covers the error in a client's estimate of Postgres's clock.
	clockSlack = 300 * time.Millisecond

	catalogSchema = `
		CREATE TABLE owners AS SELECT i AS id, 0 AS name FROM generate_series(0, 3) i; ALTER TABLE owners ADD PRIMARY KEY (id);
		CREATE TABLE things (id int PRIMARY KEY, slug int UNIQUE, owner_id int, n int); ALTER TABLE things REPLICA IDENTITY FULL;
		CREATE TABLE ticks AS SELECT i AS id, 0 AS n FROM generate_series(0, 7) i; ALTER TABLE ticks ADD PRIMARY KEY (id);
		CREATE VIEW cards AS SELECT t.id, t.owner_id, t.n + o.name AS sum FROM things t JOIN owners o ON o.id = t.owner_id`
	// Its verb is for something that changes the query of card, and not its values.
	catalogFamilies = `
  - {name: slug, key: "slug:<slug>", table: things, ttl: 24h, l1: 1h}
  - name: card
    key: card:<id>
    query: SELECT t.n + o.name + %s FROM things t JOIN owners o ON o.id = t.owner_id WHERE t.id = key.id
    ttl: 4s
  - name: shelf
    key: shelf:<owner>:<page>
    list: true
    query: SELECT sum FROM cards WHERE owner_id = key.owner ORDER BY id LIMIT 2 OFFSET 2 * key.page
    ttl: 24h
    l1: 1h
  - {name: name, key: "name:<id>", table: owners, value: name, copies: 3, ttl: 24h}
  - {name: tick, key: "tick:<id>", table: ticks, value: n, ttl: 24h, l1: 1h, on_lag: bypass}
`
)

// catalogTraffic counts the reads that were compared with Postgres, and those of the client that never calls Sync.
type catalogTraffic struct {
	stop               func()
	clients            []*cache.Client
	compared, unsynced atomic.Int64
}

func (w *world) startCatalog(seed uint64) *catalogTraffic {
	ctx, cancel := context.WithCancel(w.T.Context())
	var tasks sync.WaitGroup
	c := &catalogTraffic{clients: []*cache.Client{w.Client(), w.Client(cache.WithL1Size(0))}}
	c.stop = func() {
		cancel()
		tasks.Wait()
	}
	w.T.Cleanup(c.stop)

	// There is one writer, so after its Sync every key must be just as Postgres has it.
	tasks.Go(func() {
		rnd := rand.New(rand.NewPCG(seed, 0))
		for loop.Sleep(ctx, 100*time.Millisecond) {
			w.changeCatalog(ctx, rnd)
			w.compareCatalog(ctx, c, c.clients[rnd.IntN(2)])
		}
	})

	committed := &commitLog{}
	neverSyncs := w.Client()
	tasks.Go(func() {
		for loop.Sleep(ctx, 200*time.Millisecond) {
			var n int
			if w.DB.QueryRow(ctx, `WITH up AS (UPDATE ticks SET n = n + 1 RETURNING n) SELECT max(n) FROM up`).Scan(&n) == nil {
				committed.add(n)
			}
		}
	})
	tasks.Go(func() {
		for i := 0; loop.Sleep(ctx, 10*time.Millisecond); i++ {
			floor := committed.before(time.Now().Add(-maxStaleness - clockSlack))
			value, err := neverSyncs.Get(ctx, fmt.Sprint("tick:", i%ticks))
			if n, _ := strconv.Atoi(string(value)); err == nil && n < floor {
				w.T.Errorf("%s: with no Sync, tick:%d is %d, and %d is older than max_staleness", time.Now().Format(time.TimeOnly), i%ticks, n, floor)
			}
			if err == nil {
				c.unsynced.Add(1)
			}
		}
	})
	return c
}

// changeCatalog makes one change, which may fail.
func (w *world) changeCatalog(ctx context.Context, rnd *rand.Rand) {
	statements := []string{
		`INSERT INTO things VALUES (%[1]d, %[2]d, %[3]d, 0)`,
		`INSERT INTO things VALUES (%[1]d, %[2]d, %[3]d, 1)`,
		`DELETE FROM things WHERE id = %[1]d AND %[2]d + %[3]d >= 0`,
		`UPDATE things SET slug = %[2]d, owner_id = %[3]d WHERE id = %[1]d`,
		`UPDATE things SET id = %[1]d, n = n + %[3]d WHERE slug = %[2]d`,
		`UPDATE owners SET name = name + 1 + %[1]d + %[2]d WHERE id = %[3]d`,
	}
	_, _ = w.DB.Exec(ctx, fmt.Sprintf(statements[rnd.IntN(len(statements))], rnd.IntN(things), rnd.IntN(slugs), rnd.IntN(owners)))
}

func (w *world) compareCatalog(ctx context.Context, c *catalogTraffic, client *cache.Client) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	var keys []string
	for i := range slugs {
		keys = append(keys, fmt.Sprint("slug:", i), fmt.Sprint("card:", i))
	}
	for owner := range owners {
		keys = append(keys, fmt.Sprint("name:", owner))
		for page := range pages {
			keys = append(keys, fmt.Sprintf("shelf:%d:%d", owner, page))
		}
	}
	if client.Sync(ctx) != nil {
		return
	}
	values, readErr := client.GetMany(ctx, keys...)
	var want map[string]string
	err := w.DB.QueryRow(ctx, `
		SELECT jsonb_object_agg(key, value) FROM (
			SELECT key, value FROM things t JOIN owners o ON o.id = owner_id,
				LATERAL (VALUES ('slug:' || slug, t.id || ' ' || n), ('card:' || t.id, (n + name)::text)) v (key, value)
			UNION ALL SELECT 'name:' || id, name::text FROM owners
			UNION ALL SELECT format('shelf:%s:%s', o.id, page),
				to_json(ARRAY(SELECT n + name FROM things WHERE owner_id = o.id ORDER BY id LIMIT 2 OFFSET 2 * page))::text
				FROM owners o, generate_series(0, $1::int - 1) page) pairs`, pages).Scan(&want)
	if readErr != nil || err != nil {
		return
	}

	for _, key := range keys {
		got := string(values[key])
		var row struct{ ID, N int }
		if strings.HasPrefix(got, "{") && json.Unmarshal(values[key], &row) == nil {
			got = fmt.Sprint(row.ID, row.N)
		}
		if got != want[key] {
			w.T.Errorf("%s: after a Sync, %s is %q, and Postgres has %q", time.Now().Format(time.TimeOnly), key, got, want[key])
		}
		c.compared.Add(1)
	}
}

// commitLog has when each value of the ticks was known to be committed.
type commitLog struct {
	mu     sync.Mutex
	values []int
	times  []time.Time
}

func (l *commitLog) add(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.values = append(l.values, n)
	l.times = append(l.times, time.Now())
}

// before returns the last value that was committed before a time, or 0.
func (l *commitLog) before(limit time.Time) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	later, _ := slices.BinarySearchFunc(l.times, limit, time.Time.Compare)
	if later == 0 {
		return 0
	}
	return l.values[later-1]
}

// file returns the deployment's stoker.yaml.
func (w *world) file(zero string) string {
	return fmt.Sprintf("max_staleness: %v\n", maxStaleness) + w.settings + fmt.Sprintf(workload.Families, "1h") + fmt.Sprintf(catalogFamilies, zero)
}

// inBackground returns a heal that waits for do. That may fail, since another fault can meet it.
func inBackground(do func()) (heal func()) {
	var doing sync.WaitGroup
	doing.Go(do)
	return doing.Wait
}

func flushEvents(w *world, _ *rand.Rand) (string, func()) {
	return "event", inBackground(func() { _ = w.clients[1].InvalidateFamily(w.Ctx(), "event") })
}

func alterTable(w *world, _ *rand.Rand) (string, func()) {
	w.Exec(`ALTER TABLE things ADD spare int`)
	return "things", func() { w.Exec(`ALTER TABLE things DROP spare`) }
}

// replaceView changes the view's text, and not its rows.
func replaceView(w *world, rnd *rand.Rand) (string, func()) {
	w.Exec(fmt.Sprintf(`CREATE OR REPLACE VIEW cards AS SELECT t.id, t.owner_id, t.n + o.name + 0 * %d AS sum
		FROM things t JOIN owners o ON o.id = t.owner_id`, rnd.IntN(1000)))
	return "cards", func() {}
}

func changeConfiguration(w *world, rnd *rand.Rand) (string, func()) {
	file := "version: 1\naudit: {rate: 0}\n" + w.file(fmt.Sprint("0 * ", rnd.IntN(1000)))
	return "of card", inBackground(func() { _, _ = w.Admin.Apply(w.Ctx(), []byte(file)) })
}
