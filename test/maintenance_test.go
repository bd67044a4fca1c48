package test

import (
	"context"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/cache"
)

// These tests follow the steps of docs/postgres.md, or use what only some versions of Postgres have. Their names begin
// with TestPostgres, by which `make test-versions` finds them.

func (r rig) postgresVersion() int64 {
	return r.Number(`SELECT current_setting('server_version_num')::int / 10000`)
}

// awaitCached waits until the family kv is served from the shards, and follows a change.
func (r rig) awaitCached(client *cache.Client) {
	r.T.Helper()
	r.sync(client)
	r.Await("the family to be cached", func() bool { return r.readAll(client, []string{"kv:9"}) == 0 })
	r.commit(`UPDATE kv SET value = 'cached' WHERE id = 9`, client)
	r.want(client, "kv:9", "cached")
}

func TestPostgresSwitchoverLeavesNoSlotBehind(t *testing.T) {
	t.Parallel()
	first := testserver.LocalPostgres(t)
	r := rig{testenv.New(t, testenv.Options{Postgres: first})}
	onFirst := r.Env.DatabaseURL
	onSecond := r.Replica()
	second, err := url.Parse(onSecond)
	r.Check(err)
	r = rig{r.At(strings.Replace(onFirst, first.Addr, first.Addr+","+second.Host, 1))}
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	client := r.Client()
	r.want(client, "kv:1", "old", "near:1", "old")

	r.Check(first.Stop())
	_, err = postgresTool(nil, "psql", "-c", "SELECT pg_promote()", "-c", changeRow1, onSecond)
	r.Check(err)
	files := first.Runner.(*local.Process)
	r.Check(files.Prepare("touch", "data/standby.signal"))
	files.Args = append(files.Args, "-c", "primary_conninfo=host=127.0.0.1 user=postgres port="+second.Port())
	r.Check(first.Start(r.Ctx()))

	r.DB.Reset()
	r.Await("a Sync", func() bool { return client.Sync(r.Ctx()) == nil })
	r.want(client, "kv:1", "new", "near:1", "new")
	r.awaitCached(client)
	r.Await("the slot on the former primary to go", func() bool {
		count, err := postgresTool(nil, "psql", "-Atc", "SELECT count(*) FROM pg_replication_slots", onFirst)
		return err == nil && string(count) == "0\n"
	})
}

// The new server has the same version, which pg_upgrade treats like any other.
func TestPostgresMajorUpgrade(t *testing.T) {
	p := newProduction(t)
	client := p.Client()
	p.want(client, "kv:1", "old")
	p.Check(p.Stop())
	p.Exec(`SELECT pg_terminate_backend(active_pid, 5000) FROM pg_replication_slots WHERE active`)
	p.Exec(`SELECT pg_drop_replication_slot($1::text)`, p.Env.Name.Postgres())
	p.Exec(changeRow1)

	p.Check(p.postgres.Stop())
	files := p.postgres.Runner.(*local.Process)
	bin := filepath.Dir(files.Path)
	p.Check(files.Prepare(filepath.Join(bin, "initdb"), "-D", "new", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"))
	p.Check(files.Prepare(filepath.Join(bin, "pg_upgrade"), "-b", bin, "-B", bin, "-d", "data", "-D", "new", "-U", "postgres", "--link"))
	p.Check(files.Prepare("mv", "data", "old"))
	p.Check(files.Prepare("mv", "new", "data"))
	p.Check(p.postgres.Start(p.Ctx()))

	p.DB.Reset()
	p.startOn(p.rig, "is a copy")
	p.sync(client)
	p.want(client, "kv:1", "new")
	p.cli(0, "s0", "adopt")
	p.awaitCached(client)
	p.want(client, "kv:1", "new")
	p.Dial(p.Proxy()).Want("GET login", "$4 kept")
}

func TestPostgresRestartsAlongWithEveryProcess(t *testing.T) {
	p := newProduction(t)
	p.Check(p.Stop())
	p.Exec(changeRow1)
	p.Check(p.postgres.Stop())
	p.Check(p.postgres.Start(p.Ctx()))

	// The Sync begins while nobody has vouched for the server, and must hold for the shards once somebody has.
	client := p.Client()
	synced := async(func() error { return client.Sync(p.Ctx()) })
	p.want(client, "kv:1", "new")
	p.Run(everyService...)
	p.Check(synced())
	p.want(client, "kv:1", "new")
	p.wantHits(client, "kv:2", "old")
	p.Dial(p.Proxy()).Want("GET login", "$4 kept")
}

func TestPostgresBackupRoleIsWarnedOf(t *testing.T) {
	p := newProduction(t)
	p.Exec(`CREATE ROLE backup LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO backup`)
	asBackup := strings.Replace(p.Env.DatabaseURL, "postgres@", "backup@", 1)
	_, err := postgresTool(nil, "pg_dump", asBackup)
	wantError(t, err, "permission denied")

	exclude := "--exclude-schema=" + p.Env.Name.Postgres()
	const grant = "GRANT pg_read_all_data TO backup;"
	diagnosis, err := p.Admin.Doctor(p.Ctx())
	p.Check(err)
	for _, said := range []string{fmt.Sprint(diagnosis), fmt.Sprint(p.Apply(kvFamilies).Warnings)} {
		if !strings.Contains(said, exclude) || !strings.Contains(said, grant) {
			t.Errorf("want both fixes in %s", said)
		}
	}

	_, err = postgresTool(nil, "pg_dump", exclude, asBackup)
	p.Check(err)
	p.Exec(grant)
	_, err = postgresTool(nil, "pg_dump", asBackup)
	p.Check(err)
	if warnings := p.Apply(kvFamilies).Warnings; len(warnings) > 0 {
		t.Errorf("apply still warns: %v", warnings)
	}
}

func TestPostgresTwoPhaseCommit(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t, "max_prepared_transactions=2")})}
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	client := r.Client()
	r.Exec(`BEGIN; UPDATE kv SET value = 'new' WHERE id = 1; PREPARE TRANSACTION 'kept'`)
	r.Exec(`BEGIN; UPDATE kv SET value = 'new' WHERE id = 2; PREPARE TRANSACTION 'undone'`)
	r.sync(client)
	r.want(client, "kv:1", "old", "kv:2", "old")

	// The next capturer starts from a position after both were prepared.
	r.Check(r.Stop(stack.Invalidator))
	r.Run(stack.Invalidator)
	r.Exec(`ROLLBACK PREPARED 'undone'`)
	r.commit(`COMMIT PREPARED 'kept'`, client)
	r.want(client, "kv:1", "new")
	r.wantHits(client, "kv:2", "old")
}

func TestPostgresGivesTheSlotUp(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t)})}
	r.setUp(kvTable, "max_staleness: 1h"+kvFamilies, r.Shard("s0"))
	client := r.Client()
	r.want(client, "kv:1", "old")
	r.Check(r.Stop(stack.Invalidator))
	r.Exec(changeRow1)

	limit := "max_slot_wal_keep_size = '1MB'"
	if r.postgresVersion() >= 18 {
		limit = "idle_replication_slot_timeout = '1s'"
	}
	r.Exec("ALTER SYSTEM SET " + limit)
	r.Exec(`SELECT pg_reload_conf()`)
	r.Await("the change to be read with no capture", func() bool {
		r.Exec(`SELECT pg_logical_emit_message(false, 'ballast', ''), pg_switch_wal()`)
		r.Exec(`CHECKPOINT`)
		return r.read(client, "kv:1") == "new"
	})

	r.Exec(`ALTER SYSTEM RESET ALL`)
	r.Exec(`SELECT pg_reload_conf()`)
	r.Run(stack.Invalidator)
	r.awaitCached(client)
	r.want(client, "kv:1", "new")
}

func TestPostgresTimeoutsOfTheApplicationStopNoCapture(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t)})}
	r.setUp(kvTable+`; CREATE TABLE unrelated (filler text)`, kvFamilies, r.Shard("s0"))
	client := r.Client()
	r.Check(r.Stop(stack.Invalidator))

	long, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	defer func() { _ = long.Rollback(context.Background()) }()
	_, err = long.Exec(r.Ctx(), `INSERT INTO unrelated VALUES ('open')`)
	r.Check(err)
	r.Check(replication.DropSlot(r.Ctx(), r.Control.Conn))

	// The invalidator's connections get the limits as they would from ALTER ROLE.
	r.Env.ReplicationURL = r.Env.DatabaseURL + "&statement_timeout=100"
	if r.postgresVersion() >= 17 {
		r.Env.ReplicationURL += "&transaction_timeout=100"
	}
	r.Env.DatabaseURL += "&lock_timeout=100&statement_timeout=1000"
	_, err = r.Start(stack.Invalidator)
	r.Check(err)
	r.Await("the new slot to wait for longer than the limits", func() bool {
		return r.Number(`SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'transactionid' AND query_start < now() - interval '1.5 s'`) > 0
	})
	r.Check(long.Commit(r.Ctx()))
	r.awaitCached(client)

	r.commit(`INSERT INTO kv SELECT i, 'many' FROM generate_series(1001, 300000) i; `+changeRow1, client)
	r.want(client, "kv:1", "new")
}

// Postgres compiles a query whose cost it overrates. For the tables' shapes, which each heartbeat and Sync reads, that would take a third of a second.
func TestPostgresCompilesNoneOfStokersQueries(t *testing.T) {
	r := bare(t, testenv.Options{Postgres: testserver.Postgres(t, "shared_preload_libraries=pg_stat_statements")})
	schema, config := "CREATE EXTENSION pg_stat_statements;", "families:\n"
	for i := range 30 {
		schema += fmt.Sprintf(`CREATE TABLE t%d (id int PRIMARY KEY); CREATE VIEW v%[1]d AS TABLE t%[1]d;`, i)
		config += fmt.Sprintf("  - {name: f%d, key: 'f%[1]d:<id>', query: SELECT id FROM v%[1]d WHERE id = key.id}\n", i)
	}
	r.setUp(schema, config, r.Shard("s0"))
	c := r.Client()
	r.commit(`INSERT INTO t7 VALUES (1)`, c)
	r.want(c, "f7:1", "1")
	_, err := r.Admin.Doctor(r.Ctx())
	r.Check(err)

	var compiled []string
	r.Check(r.DB.QueryRow(r.Ctx(), // Postgres 14 has no such column
		`SELECT ARRAY(SELECT left(query, 200) FROM pg_stat_statements s WHERE (to_jsonb(s) ->> 'jit_functions')::int > 0)`).Scan(&compiled))
	if len(compiled) > 0 || r.Number(`SELECT count(*) FROM pg_stat_statements WHERE query ~ 'RECURSIVE named'`) == 0 {
		t.Errorf("want the shapes read, and nothing compiled; got %q", compiled)
	}
}
