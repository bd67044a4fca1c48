package test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"go.uber.org/goleak"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/pkg/cache"
)

func TestValues(t *testing.T) {
	r, s := start(t, `
		CREATE SCHEMA "My App";
		CREATE TABLE "My App"."Things" ("Id" uuid PRIMARY KEY, made timestamptz, blob bytea, note text);
		INSERT INTO "My App"."Things" VALUES ('6ba7b810-9dad-11d1-80b4-00c04fd430c8', '2024-03-04 05:06:07+00', '\x00ff', '');
		CREATE TABLE seats (hall varchar(4), seat text, price int, PRIMARY KEY (hall, seat));
		INSERT INTO seats VALUES ('a:b', 'c', 1), ('a', 'b:c', 2), ('a', '''; DROP TABLE seats; --', NULL), ('full', '*', 4);
		DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = ''Asia/Tokyo''', current_database()); END $$`, `
families:
  - {name: thing, key: "thing:<Id>", table: '"My App"."Things"'}
  - {name: blob, key: "blob:<Id>", table: '"My App"."Things"', value: blob}
  - {name: note, key: "note:<Id>", table: '"My App"."Things"', value: note}
  - {name: seat, key: "seat:<hall>:<seat>", table: seats, value: price}
  - {name: hall, key: "{hall:<name>}:sum", invalidated_by: [{table: seats, columns: {name: hall}}],
     query: "SELECT count(*) AS seats, sum(price) AS total FROM seats WHERE hall = key.name -- comment"}
  - {name: many, key: "many:<hall>", query: "SELECT seat FROM seats WHERE hall = key.hall;", invalidated_by: [{table: seats}]}
  - {name: all, key: seats, query: SELECT count(*) FROM seats, invalidated_by: [{table: seats}]}`)
	const id = "6ba7b810-9dad-11d1-80b4-00c04fd430c8"
	c := r.Client()
	pairs := []string{
		"thing:" + id, `{"Id":"` + id + `","made":"2024-03-04T05:06:07+00:00","blob":"\\x00ff","note":""}`,
		"blob:" + strings.ToUpper(id), "\x00\xff", "note:" + id, "", "seat:a%3Ab:c", "1", "seat:a:b%3ac", "2",
		"seat:a:'; DROP TABLE seats; --", absent, "seat:full:*", "4", "seat:fuller:*", absent,
		"{hall:a}:sum", `{"seats":2,"total":2}`, "many:full", "*", "seats", "4",
	}
	r.want(c, pairs...)
	r.wantHits(c, pairs...)
	if s.Value("blob:"+id) != "\x00\xff" || s.Keys() != int64(len(pairs)/2) {
		t.Errorf("Redis has %q, want each value as plain bytes under its one key", s.Redis.Keys(r.Ctx(), "*").Val())
	}
	for _, key := range s.Redis.Keys(r.Ctx(), "*").Val() {
		if ttl := s.Redis.TTL(r.Ctx(), key).Val(); key != "stoker:shard" && (ttl <= 0 || ttl > 6*time.Minute) {
			t.Errorf("%s has a TTL of %v", key, ttl)
		}
	}
	if key, err := c.Key("seat", "a:b", "c"); key != "seat:a%3Ab:c" {
		t.Errorf("Key gave %q, %v", key, err)
	}
	type sum struct{ Seats, Total int }
	if got, err := cache.GetJSON[sum](r.Ctx(), c, "{hall:a}:sum"); got != (sum{2, 2}) {
		t.Errorf("GetJSON gave %v, %v", got, err)
	}

	values, err := c.GetMany(r.Ctx(), "many:a", "many:a:b", "seats", "seats", "seat:x:y")
	wantError(t, err, `"many:a"`, "more than one row")
	if want := map[string]string{"many:a:b": "c", "seats": "4"}; !maps.EqualFunc(values, want, func(a []byte, b string) bool { return string(a) == b }) {
		t.Errorf("GetMany gave %q", values)
	}
	for key, want := range map[string]error{"thing:7": cache.ErrBadKey, "stoker:shard": cache.ErrBadKey, "nothing": cache.ErrNoFamily} {
		if _, err := c.Get(r.Ctx(), key); !errors.Is(err, want) {
			t.Errorf("%s gave %v, want %v", key, err, want)
		}
	}
	r.commit(`UPDATE seats SET price = 9 WHERE hall = 'a'; INSERT INTO seats VALUES ('z', 'z', 0); UPDATE "My App"."Things" SET blob = NULL`, c)
	r.want(c, "seat:a:b%3Ac", "9", "seat:a:'; DROP TABLE seats; --", "9", "{hall:a}:sum", `{"seats":2,"total":18}`, "seats", "5", "blob:"+id, absent)
	r.wantHits(c, "seat:a%3Ab:c", "1")
}

func TestQueriesReadTheTablesThatApplySaw(t *testing.T) {
	r, _ := start(t, kvTable+`; CREATE SCHEMA other; CREATE TABLE other.kv AS SELECT 1 AS id, 'wrong' AS value`,
		`families: [{name: q, key: "q:<id>", query: SELECT value FROM kv WHERE id = key.id, invalidated_by: [{table: kv}]}]`)
	for i, path := range []string{"other", "nowhere"} {
		r.Env.DatabaseURL = strings.Split(r.Env.DatabaseURL, "&")[0] + "&search_path=" + path
		c := r.Client()
		r.want(c, keysOf("q:", 2)[i], "old", keysOf("q:", 4)[i+2], "old")
	}
}

func TestAThousandMissesMakeOneQuery(t *testing.T) {
	r, s := start(t, kvTable+`;
		CREATE FUNCTION gated(v text) RETURNS text LANGUAGE sql AS 'SELECT v FROM pg_advisory_xact_lock_shared(1)'`,
		`families: [{name: kv, key: "kv:<id>", query: SELECT gated(value) FROM kv WHERE id = key.id, invalidated_by: [{table: kv}]}]`)
	unlock := r.lock(1)
	var leases atomic.Int32
	s.Gate.Block(func(c redisgate.Command) bool {
		if c.Name == "lease" {
			leases.Add(1)
		}
		return false
	})

	clients := []*cache.Client{r.Client(), r.Client(), r.Client(), r.Client()}
	r.want(clients[0], "kv:2000", absent) // so that the gate knows the script
	leases.Store(0)
	var readers sync.WaitGroup
	for i := range 1000 {
		readers.Go(func() {
			if got := r.read(clients[i%4], "kv:1"); got != "old" {
				t.Errorf("a reader got %q", got)
			}
		})
	}
	r.Await("every reader to have missed", func() bool { return leases.Load() >= 1000 })
	r.Await("the query", func() bool { return r.waitingForLock() > 0 })
	waiting := r.waitingForLock()
	unlock()
	readers.Wait()
	var queries uint64
	for _, c := range clients {
		queries += c.Stats().Queries
	}
	if waiting != 1 || queries-1 != 1 {
		t.Errorf("Postgres saw %d queries at once, and the clients count %d in all; want 1", waiting, queries-1)
	}
}

func TestFetch(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	if _, err := c.Get(r.Ctx(), "own:1"); !errors.Is(err, cache.ErrNeedsLoader) {
		t.Errorf("Get of an uncached key gave %v", err)
	}
	r.want(c, "own:01", "old", "own:2000", absent)
	r.wantHits(c, "own:1", "old", "own:2000", absent)
	_, err := c.Fetch(r.Ctx(), "kv:1", loadKV)
	wantError(t, err, "use Get")

	for want, load := range map[string]cache.Loader{
		"no luck":       func(context.Context, *pgx.Conn, cache.Key) ([]byte, error) { return nil, errors.New("no luck") },
		"panicked: bug": func(context.Context, *pgx.Conn, cache.Key) ([]byte, error) { panic("bug") },
	} {
		_, err := c.Fetch(r.Ctx(), "own:2", load)
		wantError(t, err, want)
		if s.Redis.Exists(r.Ctx(), "own:2").Val() != 0 {
			t.Error("a failed load left something in Redis")
		}
	}
	large := strings.Repeat("x", 1<<20+1)
	got, err := cache.FetchJSON(r.Ctx(), c, "own:3", func(context.Context, *pgx.Conn, cache.Key) (string, error) { return large, nil })
	if got != large || s.Redis.Exists(r.Ctx(), "own:3").Val() != 0 {
		t.Errorf("a large value should be served and not cached (%v)", err)
	}
}

func TestALateAbsenceIsNotStored(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c := r.Client()
	store := r.pausedFetch(c, "own:2000")
	r.commit(`INSERT INTO kv VALUES (2000, 'new')`, c)
	store()
	r.want(c, "own:2000", "new")
}

func TestAReaderJoinsNoLoadThatASyncHasOvertaken(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.pausedFetch(c, "own:1")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	r.want(c, "own:1", "new")
}

func TestTheFirstCallerGivingUpFailsNoOther(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c := r.Client()
	ctx, giveUp := context.WithCancel(r.Ctx())
	proceed := make(chan struct{})
	_, err := c.Fetch(ctx, "own:1", func(ctx context.Context, conn *pgx.Conn, key cache.Key) ([]byte, error) {
		giveUp()
		<-proceed
		return loadKV(ctx, conn, key)
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("the first caller got %v", err)
	}
	second := async(func() string { return r.read(c, "own:1") })
	close(proceed)
	if second() != "old" || c.Stats().Queries != 1 {
		t.Errorf("the second got %q after %d queries", second(), c.Stats().Queries)
	}
}

func TestTheLeaseOfADeadProcessFailsNoRead(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.Check(s.Redis.HSet(r.Ctx(), "kv:1", "stoker:lease", "gone").Err())
	r.Check(s.Redis.LPush(r.Ctx(), "kv:2", "foreign").Err())
	ctx, cancel := context.WithTimeout(r.Ctx(), 4*time.Second)
	defer cancel()
	if got := shown(c.Get(ctx, "kv:1")); got != "old" {
		t.Errorf("got %q", got)
	}
	r.want(c, "kv:2", "old")
	r.wantHits(c, "kv:2", "old")
}

func TestInvalidate(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies+`  - {name: glob, key: "*<id>", table: kv}`)
	c := r.Client()
	r.readAll(c, []string{"kv:1", "kv:2", "near:1", "near:2", "*1"})
	r.Check(c.Invalidate(r.Ctx(), "kv:01", "near:1"))
	r.Check(c.InvalidateFamily(r.Ctx(), "glob"))
	if s.Keys() != 2 || r.readAll(c, []string{"kv:1", "near:1", "*1"}) != 3 {
		t.Errorf("Redis has %q", s.Redis.Keys(r.Ctx(), "*").Val())
	}
	r.Check(c.InvalidateFamily(r.Ctx(), "near"))
	if r.readAll(c, []string{"kv:1", "kv:2", "near:1", "near:2"}) != 2 {
		t.Error("want just the two keys of the family gone")
	}
	if !errors.Is(c.InvalidateFamily(r.Ctx(), "none"), cache.ErrNoFamily) || !errors.Is(c.Invalidate(r.Ctx(), "kv:x"), cache.ErrBadKey) {
		t.Error("an unknown family or a bad key was accepted")
	}
}

func TestSyncFailsWithoutAnInvalidator(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old")
	r.Check(r.Stop(stack.Invalidator))
	r.Exec(`UPDATE kv SET value = 'new'`)
	ctx, cancel := context.WithTimeout(r.Ctx(), time.Second)
	defer cancel()
	if err := c.Sync(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("Sync gave %v", err)
	}
	r.Run(stack.Invalidator)
	r.sync(c)
	r.want(c, "kv:1", "new")
	if r.flushes() > 0 {
		t.Error("a restart flushed a family")
	}
}

func TestAClientMayOpenBeforeThereIsARing(t *testing.T) {
	r := bare(t, testenv.Options{})
	_, err := r.Open(r.Ctx())
	wantError(t, err, "start `admin serve`")
	r.Exec(kvTable)
	r.Run(everyService...)
	c := r.Client()
	r.Apply(kvFamilies)
	r.sync(c)
	r.want(c, "kv:1", "old")
	s := r.Shard("s0")
	r.Do(add(s))
	r.Await("the client to find the shard by itself", func() bool { return r.read(c, "kv:1") == s.Value("kv:1") })
}

// It counts goroutines, so it runs beside no other test.
func TestCloseLeavesNothingRunning(t *testing.T) {
	r := rig{testenv.New(t, testenv.Options{})}
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	r.Check(r.Stop())
	before := goleak.IgnoreCurrent()
	c := r.Client()
	r.want(c, "near:1", "old", "near:1", "old")
	c.Close()
	if _, err := c.Get(r.Ctx(), "near:1"); !errors.Is(err, cache.ErrClosed) || !errors.Is(c.Sync(r.Ctx()), cache.ErrClosed) {
		t.Errorf("a read after Close gave %v", err)
	}
	goleak.VerifyNone(t, before)
}

// Another marker commits between the writing of the note and its commit.
func TestInvalidateWaitsForItsOwnNote(t *testing.T) {
	r, s := start(t, kvTable+`;
		CREATE FUNCTION public.pg_logical_emit_message(t boolean, prefix text, content text) RETURNS pg_lsn LANGUAGE plpgsql AS $$
		DECLARE at pg_lsn := pg_catalog.pg_logical_emit_message(t, prefix, content);
		BEGIN PERFORM pg_advisory_xact_lock_shared(2); RETURN at; END $$`, kvFamilies)
	other := r.Client()
	r.Env.DatabaseURL += "&search_path=public,pg_catalog"
	c := r.Client()
	r.want(c, "kv:1", "old")
	unlock := r.lock(2)
	left := async(func() string { return fmt.Sprint(c.Invalidate(r.Ctx(), "kv:1"), s.Redis.Exists(r.Ctx(), "kv:1").Val()) })
	r.Await("the note to be written", func() bool { return r.waitingForLock() == 1 })
	r.sync(other)
	clearing := s.Gate.Block(redisgate.Is("clear", "kv:1"))
	unlock()
	clearing.Await(1)
	r.want(other, "kv:2", "old", "kv:3", "old", "kv:4", "old")
	clearing.Release()
	if left() != "<nil> 0" {
		t.Errorf("Invalidate returned, and the key's count was: %s", left())
	}
}

func TestHurriedCallersOpenNoBreaker(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old")
	slow := s.Gate.Block(redisgate.Is("mget"))
	for range 8 {
		ctx, cancel := context.WithTimeout(r.Ctx(), 50*time.Millisecond)
		_, _ = c.Get(ctx, "kv:1") // it may run out of time
		cancel()
	}
	slow.Release()
	hits := c.Stats().Hits
	r.want(c, "kv:1", "old")
	if c.Stats().Hits == hits {
		t.Error("the shard was passed over")
	}
}

func TestOneBadRowFailsNoOtherKey(t *testing.T) {
	r, _ := start(t, kvTable, `families: [{name: d, key: "d:<id>", query: "SELECT 10 / (id - 7) FROM kv WHERE id = key.id", invalidated_by: [{table: kv}]}]`)
	values, err := r.Client().GetMany(r.Ctx(), keysOf("d:", 100)...)
	wantError(t, err, "division by zero")
	if len(values) != 99 {
		t.Errorf("got %d values, want all but one", len(values))
	}
}

func TestABrokenConnectionFailsNoRead(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	r.Env.DatabaseURL += "&application_name=victim"
	c := r.Client()
	r.want(c, "kv:1", "old")
	r.Exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'victim' AND datname = current_database()`)
	r.want(c, "kv:2", "old")
}
