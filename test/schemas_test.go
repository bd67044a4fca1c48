package test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/cache"
)

// keyTypes has, for each type, a value in SQL, its one key, and another way to ask for it.
var keyTypes = [][4]string{
	{"bigint", "9007199254740993", "9007199254740993", "+09007199254740993"},
	{"numeric(7,2)", "-1.50", "-1.5", "-01.500"},
	{"numeric", "1234.5600", "1234.56", "1234.560"},
	{"boolean", "true", "true", "T"},
	{"char(4)", "'ab'", "ab", "ab "},
	{"uuid", "'6BA7B810-9DAD-11D1-80B4-00C04FD430C8'", "6ba7b810-9dad-11d1-80b4-00c04fd430c8", "6ba7b8109dad11d180b400c04fd430c8"},
	{"date", "'1969-12-31'", "1969-12-31", "1969-12-31"},
	{"timestamp", "'2024-03-04 05:06:07.000008'", "2024-03-04T05:06:07.000008", "2024-03-04 05:06:07.000008"},
	{"timestamp(3)", "'2024-03-04 05:06:07.5'", "2024-03-04T05:06:07.5", "2024-03-04T05:06:07.500"},
	{"timestamptz", "'2024-03-04 05:06:07+00'", "2024-03-04T05:06:07Z", "2024-03-04T14:06:07+09:00"},
	{`"Other".mood`, "'So so'", "So so", "So so"},
	{"year", "2006", "2006", "02006"},
	{"citext", "'Ann@X'", "ann@x", "ANN@x"},
}

// everyKeyType creates a table for each type, in a database with odd defaults, and returns their families.
func (r rig) everyKeyType() (families string) {
	r.Exec(`CREATE EXTENSION citext; CREATE SCHEMA "Other"; CREATE TYPE "Other".mood AS ENUM ('So so'); CREATE DOMAIN year AS int CHECK (VALUE > 1900)`)
	for _, setting := range []string{"DateStyle = 'German, DMY'", "TimeZone = 'Asia/Kathmandu'", "extra_float_digits = -3"} {
		r.Exec("ALTER DATABASE " + string(r.Env.Name) + " SET " + setting)
	}
	families = "\nfamilies:"
	for i, k := range keyTypes {
		r.Exec(fmt.Sprintf(`CREATE TABLE "Other"."T%d" ("Key" %s PRIMARY KEY, v text); INSERT INTO "Other"."T%[1]d" VALUES (%[3]s, 'old')`, i, k[0], k[1]))
		families += fmt.Sprintf("\n"+`  - {name: t%d, key: "t%[1]d/<Key>", table: '"Other"."T%[1]d"', value: v, hot: 'SELECT "Key" FROM "Other"."T%[1]d"'}`, i)
	}
	return families
}

// wantOneKeyForEachType checks that the warm-up, readers and capture spell each key alike.
func (r rig) wantOneKeyForEachType(s *testenv.Shard, sync func(*cache.Client)) {
	c := r.Client()
	r.Do(move.Request{Kind: move.Warm})
	for i, k := range keyTypes {
		if key := fmt.Sprint("t", i, "/", k[2]); s.Value(key) != "old" {
			r.T.Fatalf("%s: the warm-up did not store %s", k[0], key)
		}
		r.wantHits(c, fmt.Sprint("t", i, "/", k[3]), "old")
		r.Exec(fmt.Sprintf(`UPDATE "Other"."T%d" SET v = 'new'`, i))
	}
	sync(c)
	for i, k := range keyTypes {
		r.want(c, fmt.Sprint("t", i, "/", k[3]), "new")
		r.Exec(fmt.Sprintf(`DELETE FROM "Other"."T%d"`, i))
	}
	sync(c)
	if s.Keys() > 0 || r.flushes() > r.Count("stoker_flushes_total", `reason="snapshot"`) {
		r.T.Errorf("%q are left, after %v flushes", s.Redis.Keys(r.Ctx(), "t*").Val(), r.flushes())
	}
	r.want(c, "t10/no such label", absent, "t11/7", absent)
}

func TestEveryKeyType(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.Shard("s0")
	r.setUp("SELECT", r.everyKeyType(), s)
	r.wantOneKeyForEachType(s, func(c *cache.Client) { r.sync(c) })
}

const (
	filmTables = `
		CREATE TABLE film (id int PRIMARY KEY); CREATE TABLE actor (id int PRIMARY KEY, name text);
		CREATE TABLE role (film int REFERENCES film ON DELETE CASCADE, actor int REFERENCES actor ON DELETE CASCADE, PRIMARY KEY (film, actor));
		INSERT INTO film VALUES (1), (2), (3); INSERT INTO actor VALUES (1, 'Ann'), (2, 'Bo'); INSERT INTO role VALUES (1, 1), (2, 1), (2, 2), (3, 2);
		CREATE FUNCTION gate(n int) RETURNS SETOF int LANGUAGE plpgsql AS
		'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN QUERY SELECT film FROM role WHERE actor = n; END'`
	filmFamily = `
families:
  - name: cast
    key: cast:<id>
    query: SELECT string_agg(name, ' ' ORDER BY name) FROM role JOIN actor a ON a.id = actor WHERE film = key.id
    invalidated_by:
      - {table: role, columns: {id: film}}
      - {table: actor, lookup: "%s"}`
)

func TestLookup(t *testing.T) {
	r, _ := start(t, filmTables, fmt.Sprintf(filmFamily, "SELECT film FROM role WHERE actor = changed.id AND 1 / (9 - changed.id) >= 0 UNION SELECT 1 / (changed.id - 9)"))
	c := r.Client()
	r.want(c, "cast:1", "Ann", "cast:2", "Ann Bo", "cast:3", "Bo")
	r.commit(`UPDATE actor SET name = 'Cy' WHERE id = 1`, c)
	r.want(c, "cast:1", "Cy", "cast:2", "Bo Cy")
	r.wantHits(c, "cast:3", "Bo")
	r.commit(`DELETE FROM actor WHERE id = 2`, c) // and its roles, by cascade
	r.want(c, "cast:2", "Cy", "cast:3", absent)
	r.wantHits(c, "cast:1", "Cy")
	r.commit(`INSERT INTO actor VALUES (9, 'fails')`, c)
	if r.Count("stoker_flushes_total", `reason="lookup_failed"`) != 1 || r.flushes() != 1 {
		t.Error("want one flush, for the lookup that failed")
	}
	for lookup, want := range map[string]string{
		"SELECT film FROM role": "changed.<column>", "SELECT 1 WHERE changed.name = ''": "REPLICA IDENTITY FULL",
		"SELECT changed.di": `no column "di"`, "SELECT changed.id::text": "same type",
	} {
		_, err := r.Admin.Apply(r.Ctx(), fmt.Appendf(nil, "version: 1"+filmFamily, lookup))
		r.wantRefusal(err, "line 8", want)
	}
}

// The lookup runs after the role is gone, and so misses film 1.
func TestASyncWaitsForWhatALookupSaw(t *testing.T) {
	// The query does not show that it reads the actors, so only the written lookup runs.
	const hidden = `; CREATE FUNCTION name_of(int) RETURNS text STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT name FROM actor WHERE id = $1); END'`
	family := strings.Replace(filmFamily, "name, ' ' ORDER BY name) FROM role JOIN actor a ON a.id = actor", "name_of(actor), ' ') FROM role", 1)
	r, s := start(t, filmTables+hidden, "max_staleness: 2h\nheartbeat: 1h"+fmt.Sprintf(family, "SELECT gate(changed.id)"))
	c := r.Client()
	r.want(c, "cast:1", "Ann")
	unlock := r.lock(1)
	r.Exec(`UPDATE actor SET name = 'Cy' WHERE id = 1; SELECT pg_logical_emit_message(true, '` + r.Env.Name.Postgres() + `', '{"format":1}')`)
	renamed := r.Number(`SELECT (pg_current_wal_lsn() - '0/0')::bigint`)
	r.Await("the lookup", func() bool { return r.waitingForLock() == 1 })
	r.Exec(`DELETE FROM role WHERE film = 1`)
	cleared := s.Gate.Block(redisgate.Is("clear", "cast:1"))
	unlock()
	cleared.Await(1)
	// The marker that came with the renaming lies within 100 bytes of its end.
	var lsn int64
	_, err := fmt.Sscanf(strings.TrimLeft(s.Redis.HGet(r.Ctx(), "stoker:shard", "watermark").Val()[20:40], "0"), "%d", &lsn)
	r.Check(err)
	if lsn > renamed-100 {
		t.Error("the watermark has passed the renaming, and the shard still has the old name")
	}
	cleared.Release()
	r.sync(c)
	r.want(c, "cast:1", absent)
}

func TestDDL(t *testing.T) {
	const schema = `
		CREATE TABLE kv (id int PRIMARY KEY, value text) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF kv FOR VALUES FROM (0) TO (10); CREATE TABLE high PARTITION OF kv FOR VALUES FROM (10) TO (20);
		INSERT INTO kv VALUES (1, 'a'), (11, 'b'); CREATE TABLE other (id int PRIMARY KEY, value text); INSERT INTO other VALUES (1, 'a')`
	r, _ := start(t, schema, `families: [{name: kv, key: "kv:<id>", table: kv}, {name: other, key: "other:<id>", table: other, value: value}]`)
	c := r.Client()
	r.want(c, "other:1", "a")
	for _, step := range [][3]string{
		{`ALTER TABLE kv DETACH PARTITION high`, "kv:11", absent},
		{`UPDATE high SET value = 'c'; ALTER TABLE kv ATTACH PARTITION high FOR VALUES FROM (10) TO (20)`, "kv:11", `{"id":11,"value":"c"}`},
		{`ALTER TABLE kv DETACH PARTITION high; UPDATE high SET value = 'back'; ALTER TABLE kv ATTACH PARTITION high FOR VALUES FROM (10) TO (20)`, "kv:11", `{"id":11,"value":"back"}`},
		{`ALTER TABLE high SET UNLOGGED; UPDATE high SET value = 'quiet'; ALTER TABLE high SET LOGGED`, "kv:11", `{"id":11,"value":"quiet"}`},
		{`DROP TABLE high`, "kv:11", absent},
		{`ALTER TABLE kv ADD n int DEFAULT 7`, "kv:1", `{"id":1,"value":"a","n":7}`},
		{`ALTER TABLE kv ALTER n TYPE int USING n + 1`, "kv:1", `{"id":1,"value":"a","n":8}`},
		{`ALTER TABLE kv ALTER n TYPE text`, "kv:1", `{"id":1,"value":"a","n":"8"}`},
		{`ALTER TABLE kv DROP n`, "kv:1", `{"id":1,"value":"a"}`},
		{`CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE pair AS (m mood); ALTER TABLE kv ADD p pair[] DEFAULT ARRAY[ROW('sad')::pair]`, "kv:1", `{"id":1,"value":"a","p":[{"m":"sad"}]}`},
		{`ALTER TYPE mood RENAME VALUE 'sad' TO 'glad'`, "kv:1", `{"id":1,"value":"a","p":[{"m":"glad"}]}`},
		{`ALTER TYPE pair RENAME ATTRIBUTE m TO n`, "kv:1", `{"id":1,"value":"a","p":[{"n":"glad"}]}`},
		{`CREATE TABLE next (id int PRIMARY KEY, value text); INSERT INTO next VALUES (1, 'swapped');
			ALTER TABLE kv RENAME TO former; ALTER TABLE next RENAME TO kv`, "kv:1", `{"id":1,"value":"swapped"}`},
		{`UPDATE kv SET value = 'd'`, "kv:1", `{"id":1,"value":"d"}`},
		{`ALTER PUBLICATION stoker_X DROP TABLE kv; UPDATE kv SET value = 'e'`, "kv:1", `{"id":1,"value":"e"}`},
		{`UPDATE kv SET value = 'f'`, "kv:1", `{"id":1,"value":"f"}`},
	} {
		r.Await("the table to be published", func() bool {
			return r.Number(`SELECT count(*) FROM pg_publication_rel WHERE prrelid = 'kv'::regclass`) == 1
		})
		r.cache(c, step[1])
		r.commit(strings.Replace(step[0], "stoker_X", r.Env.Name.Postgres(), 1), c)
		r.want(c, step[1], step[2])
	}
	r.wantHits(c, "other:1", "a")

	for _, harmless := range []string{`VACUUM FULL other`, `ALTER TABLE other ALTER value SET DEFAULT ''`, `CREATE INDEX ON other (value)`} {
		r.commit(harmless, c)
		r.wantHits(c, "other:1", "a")
	}
}

// cache reads a key until it is a hit.
func (r rig) cache(c *cache.Client, key string) {
	r.T.Helper()
	r.Await(key+" to be cached", func() bool {
		before := c.Stats().Hits
		r.read(c, key)
		return c.Stats().Hits > before
	})
}

func TestChangesBehindStokersBack(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c, name := r.Client(), r.Env.Name.Postgres()
	for i, ddl := range []string{"ALTER PUBLICATION " + name + " SET (publish = 'insert')", "DROP PUBLICATION " + name} {
		r.cache(c, "kv:1")
		r.commit(fmt.Sprintf(`%s; UPDATE kv SET value = '%d' WHERE id = 1`, ddl, i), c)
		r.want(c, "kv:1", fmt.Sprint(i))
	}
	r.Await("the publication to be mended", func() bool { return r.Number(`SELECT count(*) FROM pg_publication_rel`) == 1 })

	r.Exec(`ALTER TABLE kv DROP CONSTRAINT kv_pkey`)
	r.Await("UPDATE to work again", func() bool {
		_, err := r.DB.Exec(r.Ctx(), `UPDATE kv SET value = 'keyless' WHERE id = 1`)
		return err == nil
	})
	r.sync(c)
	r.want(c, "kv:1", "keyless")
	if !strings.Contains(r.status().Families[0].Waiting, "no replica identity") {
		t.Errorf("got %+v", r.status().Families[0])
	}
	r.Exec(`ALTER TABLE kv ADD PRIMARY KEY (id)`)
	r.cache(c, "kv:1")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	r.want(c, "kv:1", "new")
}

func TestATransactionAboveTheLimitBecomesAFlush(t *testing.T) {
	r, _ := start(t, kvTable, "flush_above: 100"+hotKV)
	c := r.Client()
	r.want(c, "kv:1000", "old", "kv:101", "old")
	r.commit(`UPDATE kv SET value = 'new' WHERE id <= 100`, c)
	r.wantHits(c, "kv:1000", "old")
	r.commit(`UPDATE kv SET value = 'new'`, c)
	r.want(c, "kv:1000", "new")
	if r.Count("stoker_flushes_total", `reason="large_transaction"`) != 1 {
		t.Error("want one flush")
	}
}

func TestAReplicaIsUsedOnlyWhenItHasCaughtUp(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.LocalPostgres(t)})}
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	url := r.Replica()
	replica, err := pgx.Connect(r.Ctx(), url)
	r.Check(err)
	defer func() { _ = replica.Close(r.Ctx()) }()
	c, next := r.Client(cache.WithReplica(url)), 1
	useReplica := func() {
		before := c.Stats().ReplicaQueries
		r.Await("the replica to be used", func() bool {
			next++
			return r.read(c, fmt.Sprint("kv:", next)) != "" && c.Stats().ReplicaQueries > before
		})
	}
	useReplica()
	r.want(c, "kv:1", "old")
	_, err = replica.Exec(r.Ctx(), `SELECT pg_wal_replay_pause()`)
	r.Check(err)
	r.Await("the pause", func() (paused bool) {
		r.Check(replica.QueryRow(r.Ctx(), `SELECT pg_get_wal_replay_pause_state() = 'paused'`).Scan(&paused))
		return paused
	})
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	r.want(c, "kv:1", "new")
	_, err = replica.Exec(r.Ctx(), `SELECT pg_wal_replay_resume()`)
	r.Check(err)
	useReplica()
	r.wantHits(c, "kv:1", "new")

	r.Env.DatabaseURL = url
	_, err = r.Open(r.Ctx())
	wantError(t, err, "use the URL of the primary")
}

func TestThroughPgBouncer(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Env.ReplicationURL, r.Env.DatabaseURL = r.Env.DatabaseURL, r.PgBouncer()+"&default_query_exec_mode=exec"
	// The schema is made first, since a service that starts between two migrations logs an error that is not the pooler's.
	r.Run(stack.Admin)
	r.Check(r.Stop(stack.Admin))
	r.setUp(kvTable+";"+filmTables, fmt.Sprintf(filmFamily, "SELECT film FROM role WHERE actor = changed.id")+
		"\n"+`  - {name: kv, key: "kv:<id>", table: kv, value: value, hot: SELECT id FROM kv}`, r.Shard("s0"))
	c := r.Client()
	r.want(c, "kv:1", "old", "cast:1", "Ann")
	r.awaitHotKeys(2)
	if m := r.Do(add(r.Shard("s1"))); m.KeysStored < 400 {
		t.Errorf("got %+v", m)
	}
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1; UPDATE actor SET name = 'Cy'`, c)
	r.want(c, "kv:1", "new", "cast:1", "Cy")
	r.status()
	r.Check(r.Stop(stack.Admin))
	// Any query that the pooler or the mode breaks is retried, and logged.
	for line := range strings.Lines(r.Logs()) {
		if strings.Contains(line, "SQLSTATE") || strings.Contains(line, "encode") || strings.Contains(line, "scan") {
			t.Error(line)
		}
	}
}

func TestTheSchemaInAnotherDatabase(t *testing.T) {
	r := bare(t, testenv.Options{SchemaApart: true})
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	c := r.Client()
	r.readAll(c, keysOf("kv:", 100))
	r.awaitHotKeys(100)
	if m := r.Do(add(r.Shard("s1"))); m.KeysStored == 0 {
		t.Errorf("got %+v", m)
	}
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	r.want(c, "kv:1", "new")
	r.wantHits(c, "kv:2", "old")

	// A crash between the two commits of an apply: the family has changed, and capture was not told.
	state := r.State()
	file, err := stokeryaml.Parse([]byte(`{version: 1, families: [{name: kv, key: "k:<id>", table: kv, value: value}]}`))
	r.Check(err)
	renamed, err := catalog.Compile(r.Ctx(), r.Control, file, catalog.Options{})
	r.Check(err)
	if err := r.Control.Change(r.Ctx(), func(tx control.Conn, _ *deployment.State) (err error) {
		next := state.With(*state.Layout)
		next.ConfigVersion, err = tx.SaveConfig(r.Ctx(), renamed.Config, []invalidation.Flush{})
		if err == nil {
			next.Held = []string{"kv"}
			_, err = tx.Publish(r.Ctx(), next)
		}
		_, _ = tx.App().Exec(r.Ctx(), `SELECT 1 / 0`)
		return err
	}); !errors.Is(err, pgx.ErrTxCommitRollback) {
		t.Fatalf("the second commit gave %v", err)
	}
	r.Await("the family to become active", func() bool { s := r.State(); return s.Epoch > state.Epoch && len(s.Held) == 0 })
	r.cache(c, "k:1")
	r.commit(`UPDATE kv SET value = 'newer' WHERE id = 1`, c)
	r.want(c, "k:1", "newer")

	_, err = r.Admin.Teardown(r.Ctx(), configure.Teardown{Confirm: r.Env.Name.Postgres()})
	r.Check(err)
	var left int
	r.Check(r.DB.QueryRow(r.Ctx(), `SELECT (SELECT count(*) FROM pg_publication) + (SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'stoker%')`).Scan(&left))
	if left > 0 {
		t.Error("something is left in the application's database")
	}
}

func TestSyncCoversAnAsynchronousCommit(t *testing.T) {
	r, _ := start(t, kvTable, "max_staleness: 2h\nheartbeat: 1h"+kvFamilies)
	c := r.Client()
	for i := range 20 {
		r.commit(fmt.Sprintf(`SET LOCAL synchronous_commit = off; UPDATE kv SET value = '%d' WHERE id = 1`, i), c)
		r.want(c, "near:1", fmt.Sprint(i))
	}
}

func TestAKeysColumnWithAnotherSpellingIsHeldUntilItIsApplied(t *testing.T) {
	const config = `families: [{name: mail, key: "mail:<address>", table: mails, value: n}]`
	r, s := start(t, `CREATE TABLE mails (address varchar(9) PRIMARY KEY, n int); INSERT INTO mails VALUES ('a', 1); CREATE TABLE none (id int PRIMARY KEY) PARTITION BY RANGE (id)`, config)
	c := r.Client()
	r.commit(`ALTER TABLE mails ALTER address TYPE varchar(20)`, c)
	r.cache(c, "mail:a")
	r.commit(`ALTER TABLE mails ALTER address TYPE char(20)`, c)
	r.want(c, "mail:a", "1")
	r.commit(`UPDATE mails SET n = 2`, c)
	r.want(c, "mail:a", "2")
	r.Await("the family to be held", func() bool { return len(r.State().Held) == 1 })
	r.Apply(config)
	r.sync(c)
	r.cache(c, "mail:a")
	r.commit(`UPDATE mails SET n = 3`, c)
	if s.Value("mail:a") != "" {
		t.Error("after the apply, a change does not clear its key")
	}

	r.Apply(`families: [{name: n, key: "n:<address>", query: "SELECT count(*) FROM none", invalidated_by: [{table: mails}]}]`)
	r.want(c, "n:a", "0")
	r.commit(`CREATE TABLE first PARTITION OF none DEFAULT; INSERT INTO none VALUES (1)`, c)
	r.want(c, "n:a", "1")

	r.Exec(r.Control.SQL(`CREATE VIEW mine AS SELECT epoch FROM stoker.rings`))
	_, err := r.Admin.Teardown(r.Ctx(), configure.Teardown{Confirm: r.Env.Name.Postgres()})
	wantError(t, err, "views [mine]")
}

func TestALookupBehindALockFlushesAndHoldsNothingUp(t *testing.T) {
	r, _ := start(t, kvTable+`; CREATE TABLE links (id int PRIMARY KEY); CREATE TABLE far (id int PRIMARY KEY)`,
		kvFamilies+`  - {name: joined, key: "j:<id>", invalidated_by: [{table: far, lookup: SELECT id FROM links WHERE id = changed.id}], set: false}`)
	c := r.Client()
	r.want(c, "kv:1", "old")
	tx, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	defer func() { _ = tx.Rollback(r.Ctx()) }()
	_, err = tx.Exec(r.Ctx(), `LOCK links`)
	r.Check(err)
	r.commit(`INSERT INTO far VALUES (1); UPDATE kv SET value = 'new'`, c)
	r.want(c, "kv:1", "new")
	if r.Count("stoker_flushes_total", `reason="lookup_failed"`) == 0 {
		t.Error("want a flush for the lookup")
	}
}
