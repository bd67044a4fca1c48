package test

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/store/postgres/migrate"
	"github.com/stokercache/stoker/pkg/cache"
)

// Each test here is an ordinary day of a Postgres that others use too.

func TestRulePrimaryOnly(t *testing.T) {
	t.Parallel()
	primary := testserver.LocalPostgres(t)
	r := rig{testenv.New(t, testenv.Options{Postgres: primary})}
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	replicaURL := r.Replica()
	replica, err := pgx.Connect(r.Ctx(), replicaURL)
	r.Check(err)
	defer func() { _ = replica.Close(context.Background()) }()
	_, err = replica.Exec(r.Ctx(), `SELECT pg_wal_replay_pause()`)
	r.Check(err)
	r.Await("the pause", func() (paused bool) {
		r.Check(replica.QueryRow(r.Ctx(), `SELECT pg_get_wal_replay_pause_state() = 'paused'`).Scan(&paused))
		return paused
	})

	// Every process has the lagging replica as its first host.
	replicaAddr := fmt.Sprint(replica.Config().Host, ":", replica.Config().Port)
	r.Check(r.Stop())
	r.Env.DatabaseURL = strings.Replace(r.Env.DatabaseURL, primary.Addr, replicaAddr+","+primary.Addr, 1)
	client := r.Client()
	r.Run(everyService...)
	r.commit(changeRow1, client)
	r.want(client, "kv:1", "new", "own:1", "new")

	r.Env.DatabaseURL = replicaURL
	_, err = r.Open(r.Ctx())
	wantError(t, err, "use the URL of the primary")
}

func TestNoRowOrNoteStopsCaptureInAnyEncoding(t *testing.T) {
	// Each has a byte with no form in UTF-8, and a word that it can spell.
	for encoding, c := range map[string]struct{ odd, word string }{
		"SQL_ASCII": {`\x81`, "café"},
		"WIN1252":   {`\x81`, "€uro"},
		"EUC_JP":    {`\xa9\xa1`, "日本"},
	} {
		t.Run(encoding, func(t *testing.T) {
			r := bare(t, testenv.Options{Encoding: encoding})
			r.setUp(fmt.Sprintf(`
				CREATE TABLE "%[1]s" ("%[1]s" text PRIMARY KEY, value text); INSERT INTO "%[1]s" VALUES ('%[1]s', 'old'), ('other', 'old')`, c.word),
				fmt.Sprintf(`families:
  - name: word
    key: word:<w>
    query: SELECT value FROM "%[1]s" WHERE "%[1]s" = key.w
    invalidated_by: [{table: '"%[1]s"', columns: {w: %[1]s}}]`, c.word), r.Shard("s0"))
			client := r.Client()
			key := "word:" + c.word
			r.want(client, key, "old", "word:other", "old")

			odd := fmt.Sprintf(`convert_from('%s'::bytea, getdatabaseencoding())`, `\x`+strings.ReplaceAll(c.odd, `\x`, ""))
			r.commit(fmt.Sprintf(`INSERT INTO "%[1]s" VALUES (%[2]s, 'x'), ('odd value', %[2]s);
				UPDATE "%[1]s" SET value = 'new' WHERE "%[1]s" = '%[1]s'`, c.word, odd), client)
			r.want(client, key, "new")
			r.wantHits(client, "word:other", "old")

			// A note may name a key that the database cannot spell, and may itself be unreadable.
			r.Check(client.Invalidate(r.Ctx(), key, "word:😀"))
			r.wantHits(client, "word:other", "old")
			r.commit(fmt.Sprintf(`SELECT pg_logical_emit_message(true, '%s', %s)`, r.Env.Name.Postgres(), odd), client)
			if r.Count("stoker_flushes_total", `reason="unreadable_message"`) != 1 || r.flushes() != 1 {
				t.Errorf("there were %v flushes, want one for the unreadable note", r.flushes())
			}
		})
	}
}

// limitedClient returns a client whose role sees only the rows that a policy lets it.
func (r rig) limitedClient() *cache.Client {
	r.T.Helper()
	defer r.limit()()
	return r.Client()
}

// limit gives that role to whatever starts before the call of undo.
func (r rig) limit() (undo func()) {
	r.T.Helper()
	role := "limited_" + string(r.Env.Name)
	r.Exec(fmt.Sprintf(`DO $$ BEGIN CREATE ROLE %s LOGIN PASSWORD 'x' IN ROLE pg_read_all_data, pg_write_all_data;
		EXCEPTION WHEN duplicate_object THEN END $$`, role))
	address, err := url.Parse(r.Env.DatabaseURL)
	r.Check(err)
	address.User = url.UserPassword(role, "x")

	own := r.Env.DatabaseURL
	r.Env.DatabaseURL = address.String()
	return func() { r.Env.DatabaseURL = own }
}

const hideEvenRows = `CREATE POLICY odd ON kv USING (id % 2 = 1); ALTER TABLE kv ENABLE ROW LEVEL SECURITY`

// The test loads as a client does in the moment before it has noticed the policy.
func TestRulePrivateRows(t *testing.T) {
	r, shard := start(t, kvTable, kvFamilies)
	limited := r.limitedClient()
	r.want(limited, "kv:4", "old")
	leasing := shard.Gate.BlockReply(redisgate.Is("lease", "kv:2"))
	read := async(func() string { return r.read(limited, "kv:2") })
	leasing.Await(1)
	r.Exec(hideEvenRows)
	leasing.Release()

	if got := read(); got != absent {
		t.Errorf("the limited role reads %q", got)
	}
	r.want(r.Client(), "kv:2", "old")
}

func TestARoleUnderRowSecurityKeepsOutOfTheCache(t *testing.T) {
	r, shard := start(t, kvTable, kvFamilies)
	owner := r.Client()
	early := r.limitedClient()
	r.want(early, "kv:2", "old", "near:2", "old", "own:2", "old")
	r.Exec(hideEvenRows)

	r.Await("the client to notice", func() bool { return r.read(early, "near:2") == absent })
	for _, limited := range []*cache.Client{early, r.limitedClient()} {
		r.want(limited, "kv:2", absent, "own:2", absent, "own:4", absent, "kv:1", "old")
	}
	r.want(owner, "kv:2", "old", "own:4", "old")
	if shard.Value("kv:1") != "" {
		t.Error("the limited role has filled a key")
	}

	applied := r.Apply(kvFamilies)
	diagnosis, err := r.Admin.Doctor(r.Ctx())
	r.Check(err)
	for _, said := range []string{fmt.Sprint(applied.Warnings), fmt.Sprint(diagnosis)} {
		if !strings.Contains(said, "public.kv has row security") {
			t.Errorf("row security is not named in %s", said)
		}
	}

	r.Apply(`families: [{name: kv, key: "kv:<id>", table: kv, value: value, row_security: ignore}]`)
	r.sync(early)
	r.want(early, "kv:1", "old")
	r.wantHits(early, "kv:1", "old")
}

func TestASetUnderRowSecurityEndsTheOldValue(t *testing.T) {
	r, _ := start(t, kvTable+"; "+hideEvenRows, `families: [{name: page, key: "page:<id>", invalidated_by: [{table: kv}]}]`)
	owner := r.Dial(r.Proxy())
	undo := r.limit()
	limited := r.Dial(r.Proxy())
	undo()

	owner.Want("SET page:1 old", "+OK")
	limited.Want("SET page:1 new", "+OK")
	owner.Want("GET page:1", "$-1")
}

func TestALockedTableStarvesNoOtherFamily(t *testing.T) {
	r, _ := start(t, kvTable+`; CREATE TABLE orders (id int PRIMARY KEY)`, kvFamilies+`  - {name: order, key: "order:<id>", table: orders}`)
	client := r.Client()
	migration, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	defer func() { _ = migration.Rollback(context.Background()) }()
	_, err = migration.Exec(r.Ctx(), `LOCK TABLE orders`)
	r.Check(err)

	var stuck []func() string
	for _, key := range keysOf("order:", 30) {
		stuck = append(stuck, async(func() string { return r.read(client, key) }))
	}
	const waiting = `SELECT count(*) FROM pg_locks WHERE relation = 'orders'::regclass AND NOT granted`
	r.Await("the family to use up its share", func() bool { return r.Number(waiting) >= 8 })
	r.want(client, "kv:1", "old", "own:1", "old")
	if n := r.Number(waiting); n != 8 {
		t.Errorf("%d of the client's 10 connections wait for the lock, want 8", n)
	}

	r.Check(migration.Rollback(r.Ctx()))
	for _, read := range stuck {
		if got := read(); got != absent {
			t.Errorf("a read that had waited gives %s", got)
		}
	}
}

func TestRuleNoCaptureNoCache(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t)})}
	r.setUp(kvTable+`; CREATE TABLE unrelated (filler text)`, "max_wal_held: 32MB\nmax_staleness: 1h"+kvFamilies, r.Shard("s0"))
	client := r.Client()
	r.want(client, "kv:1", "old", "near:1", "old")

	long, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	defer func() { _ = long.Rollback(context.Background()) }()
	_, err = long.Exec(r.Ctx(), `INSERT INTO unrelated VALUES ('open')`)
	r.Check(err)
	name := fmt.Sprint("the transaction of pid ", long.Conn().PgConn().PID())
	const ballast = `SELECT pg_logical_emit_message(false, 'ballast', repeat('x', 18000000))`

	r.Exec(ballast)
	r.Await("the metric to name the transaction", func() bool {
		return r.Count("stoker_slot_obstacle", fmt.Sprintf(`pid="%d"`, long.Conn().PgConn().PID())) == 1
	})
	r.Exec(ballast)
	r.Await("the new slot to wait", func() bool {
		return r.Number(`SELECT count(*) FROM pg_replication_slots WHERE confirmed_flush_lsn IS NULL`) == 1
	})
	r.Exec(changeRow1)
	r.Await("the change to be read with no capture", func() bool { return r.read(client, "kv:1") == "new" && r.read(client, "near:1") == "new" })

	diagnosis, err := r.Admin.Doctor(r.Ctx())
	r.Check(err)
	status := r.status()
	for _, said := range []string{status.OldestWriter, status.Families[0].Waiting, fmt.Sprint(diagnosis)} {
		if !strings.Contains(said, name) {
			t.Errorf("want %s named in %q", name, said)
		}
	}

	r.Check(long.Commit(r.Ctx()))
	r.Await("the families to be cached again", func() bool { return len(r.State().Held) == 0 })
	r.sync(client)
	r.want(client, "kv:1", "new")
	r.wantHits(client, "kv:1", "new")
}

// Before version 18, Postgres refuses none of these updates, and the table stays published.
func TestPostgresRefusesNoUpdateForLongOverAGeneratedColumn(t *testing.T) {
	r, _ := start(t, kvTable+`; ALTER TABLE kv REPLICA IDENTITY FULL`, kvFamilies)
	client := r.Client()
	r.want(client, "kv:1", "old")

	r.Exec(`ALTER TABLE kv ADD letters int GENERATED ALWAYS AS (length(value)) STORED`)
	r.Await("the update to work", func() bool {
		_, err := r.DB.Exec(r.Ctx(), changeRow1)
		return err == nil
	})
	r.sync(client)
	r.want(client, "kv:1", "new")

	r.Exec(`ALTER TABLE kv REPLICA IDENTITY DEFAULT`)
	r.Await("the family to be cached again", func() bool { return r.readAll(client, []string{"kv:2"}) == 0 })
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 2`, client)
	r.want(client, "kv:2", "new")
}

func TestTheSchemaIsNotMadeWhereItWouldStopASubscriber(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Exec(`CREATE PUBLICATION reporting FOR ALL TABLES`)
	wantError(t, migrate.Up(r.Ctx(), r.Control, false), "reporting", "STOKER_SCHEMA_DATABASE")
	if r.Number(`SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'stoker%'`) > 0 {
		t.Fatal("the schema has been made")
	}

	r.Check(migrate.Up(r.Ctx(), r.Control, true))
	r.Run(stack.Admin)
	diagnosis, err := r.Admin.Doctor(r.Ctx())
	if !strings.Contains(fmt.Sprint(diagnosis), "reporting is FOR ALL TABLES") {
		t.Errorf("doctor says %v (%v)", diagnosis, err)
	}

	r.Check(r.Stop())
	r.Exec(r.Control.SQL(`TRUNCATE stoker.deployment, stoker.migrations`))
	wantError(t, migrate.Up(r.Ctx(), r.Control, true), "schema-only dump", "DROP SCHEMA")
}

func TestDriftIsFoundAndAdviceLeadsSomewhere(t *testing.T) {
	r, _ := start(t, kvTable+`; CREATE MATERIALIZED VIEW totals AS SELECT id, value FROM kv`, kvFamilies)
	for _, family := range []string{
		`table: totals`,
		`query: "SELECT value FROM totals WHERE id = key.id", invalidated_by: [{table: kv}]`,
	} {
		_, err := r.Admin.Apply(r.Ctx(), []byte(`{version: 1, families: [{name: total, key: "total:<id>", `+family+`}]}`))
		wantError(t, err, "materialized view", "put its SELECT in the family's `query`")
	}

	r.Exec(`ALTER TABLE kv RENAME value TO content`)
	diagnosis, err := r.Admin.Doctor(r.Ctx())
	if text := fmt.Sprint(diagnosis); !strings.Contains(text, "problem a query of family kv fails") || strings.Contains(text, "family own") {
		t.Errorf("doctor says %s (%v)", text, err)
	}
}
