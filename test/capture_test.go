package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

func TestEveryKindOfChange(t *testing.T) {
	for name, schema := range map[string]string{
		"plain": `CREATE TABLE kv (id int PRIMARY KEY, value text)`,
		"partitioned": `CREATE TABLE kv (id int PRIMARY KEY, value text) PARTITION BY RANGE (id);
			CREATE TABLE low PARTITION OF kv FOR VALUES FROM (0) TO (10) PARTITION BY HASH (id);
			CREATE TABLE low0 PARTITION OF low FOR VALUES WITH (MODULUS 1, REMAINDER 0);
			CREATE TABLE high (value text, id int NOT NULL); ALTER TABLE kv ATTACH PARTITION high FOR VALUES FROM (10) TO (100)`,
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := start(t, schema+`; INSERT INTO kv VALUES (1, 'a'), (2, 'b'), (3, 'c'), (4, 'd'), (11, 'e')`, kvFamilies)
			c := r.Client()
			both := func(pairs ...string) {
				t.Helper()
				for pair := range slices.Chunk(pairs, 2) {
					r.want(c, "kv:"+pair[0], pair[1], "near:"+pair[0], pair[1], "own:"+pair[0], pair[1])
				}
			}
			both("1", "a", "2", "b", "3", "c", "4", "d", "5", absent, "11", "e", "12", absent)
			r.commit(`INSERT INTO kv VALUES (5, 'new'); UPDATE kv SET value = 'changed' WHERE id IN (1, 11);
				UPDATE kv SET id = 12 WHERE id = 2; DELETE FROM kv WHERE id = 3`, c)
			r.commit(`BEGIN; UPDATE kv SET value = 'never' WHERE id = 4; ROLLBACK`, c)
			r.wantHits(c, "kv:4", "d", "near:4", "d")
			both("1", "changed", "2", absent, "3", absent, "5", "new", "11", "changed", "12", "b")
			if r.flushes() > 0 {
				t.Error("a family was flushed")
			}
			if name == "partitioned" {
				both("100", absent)
				r.commit(`CREATE TABLE later PARTITION OF kv FOR VALUES FROM (100) TO (200)`, c)
				r.commit(`INSERT INTO kv VALUES (100, 'f')`, c)
				r.wantHits(c, "kv:4", "d")
				both("100", "f")
				r.commit(`TRUNCATE high`, c)
				both("11", absent, "1", "changed")
			}
			r.commit(`TRUNCATE kv`, c)
			both("1", absent, "4", absent, "12", absent)
		})
	}
}

func TestKeysOutsideThePrimaryKey(t *testing.T) {
	r, _ := start(t, `
		CREATE TABLE users (id int PRIMARY KEY, mail text UNIQUE, visits int, bio text);
		ALTER TABLE users REPLICA IDENTITY FULL, ALTER mail SET STORAGE EXTERNAL, ALTER bio SET STORAGE EXTERNAL;
		CREATE TABLE pages (path text PRIMARY KEY, visits int); ALTER TABLE pages ALTER path SET STORAGE EXTERNAL;
		INSERT INTO users VALUES (1, 'a@x', 0, repeat('b', 10000)), (2, repeat('m', 2400), 0, ''), (3, NULL, 0, ''), (4, 'd@x', 0, '');
		INSERT INTO pages VALUES (repeat('p', 2400), 0), ('stoker:shard', 0), ('', 0)`, `
families:
  - {name: mail, key: "mail:<mail>", table: users, value: visits}
  - {name: page, key: "<path>", table: pages, value: visits}`)
	c, longMail, longPath := r.Client(), "mail:"+strings.Repeat("m", 2400), strings.Repeat("p", 2400)
	r.want(c, "mail:a@x", "0", "mail:b@x", absent, longMail, "0", longPath, "0", "mail:d@x", "0")
	r.commit(`UPDATE users SET mail = 'b@x' WHERE id = 1; UPDATE users SET visits = 1 WHERE id < 4; UPDATE pages SET visits = 1`, c)
	r.want(c, "mail:a@x", absent, "mail:b@x", "1", longMail, "1", longPath, "1")
	r.wantHits(c, "mail:d@x", "0")

	r.commit(`ALTER TABLE users REPLICA IDENTITY DEFAULT; UPDATE users SET mail = 'c@x' WHERE id = 1`, c)
	r.want(c, "mail:b@x", absent)
	if n := r.Count("stoker_flushes_total", `reason="unknown_key"`); n != 1 || r.flushes() != 1 {
		t.Errorf("%v flushes for a key that cannot be known, %v in all; want 1", n, r.flushes())
	}
}

func TestAFlushRuleCoversAJoinedTable(t *testing.T) {
	r, _ := start(t, kvTable+`; CREATE TABLE suffix (text text PRIMARY KEY); INSERT INTO suffix VALUES ('!')`,
		`families: [{name: kv, key: "kv:<id>", query: "SELECT value || text FROM kv, suffix WHERE id = key.id", invalidated_by: [{table: kv}, {table: suffix, flush: true}]}]`)
	c := r.Client()
	r.want(c, "kv:1", "old!")
	r.commit(`UPDATE suffix SET text = '?'`, c)
	r.want(c, "kv:1", "old?")
}

func TestALargeTransaction(t *testing.T) {
	r, _ := start(t, kvTable, `families: [{name: kv, key: "a-long-prefix-that-fills-a-batch-sooner:<id>", table: kv, value: value}]`)
	c, keys := r.Client(), keysOf("a-long-prefix-that-fills-a-batch-sooner:", 60_000)
	r.want(c, keys[0], "old", keys[1], "old", keys[59_999], absent)
	r.commit(`BEGIN; UPDATE kv SET value = 'new' WHERE id = 1; SAVEPOINT s; DELETE FROM kv; ROLLBACK TO s;
		INSERT INTO kv SELECT i, 'new' FROM generate_series(1001, 60000) i; COMMIT`, c)
	r.want(c, keys[0], "new", keys[59_999], "new")
	r.wantHits(c, keys[1], "old")
}

func TestAnotherInvalidatorTakesOver(t *testing.T) {
	r, _ := start(t, kvTable, viaKafka+kvFamilies)
	first, c := r.Instances(stack.Invalidator)[0], r.Client()
	second := r.Run(stack.Invalidator)
	if n := r.Count("stoker_capture_active"); n != 1 {
		t.Fatalf("%v invalidators capture", n)
	}
	for i := 0; ; i++ {
		r.commit(fmt.Sprintf(`UPDATE kv SET value = 'x' WHERE id = %d`, 3+i), c)
		if n, _ := second.Metric(r.Ctx(), "stoker_invalidated_keys_total"); n > 0 {
			break
		} else if i == 500 {
			t.Fatal("the second invalidator applies nothing")
		}
	}
	r.want(c, "kv:1", "old", "kv:2", "old")
	r.Check(first.Stop())
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	r.want(c, "kv:1", "new")
	r.wantHits(c, "kv:2", "old")
}

func TestARecreatedSlotFlushes(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old")
	r.Check(r.Stop(stack.Invalidator))
	r.Exec(`UPDATE kv SET value = 'new'`)
	r.Check(replication.DropSlot(r.Ctx(), r.Control.Conn))
	r.Exec(`SELECT pg_create_logical_replication_slot($1, 'pgoutput')`, r.Env.Name.Postgres())
	r.Run(stack.Invalidator)
	r.sync(c)
	r.want(c, "kv:1", "new")
	if r.Count("stoker_flushes_total", `reason="slot_gap"`) != 3 {
		t.Error("want each family flushed once, for that reason")
	}
}

func TestTheSlotIsGivenUpPastItsCap(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t)})}
	r.setUp(kvTable, "max_wal_held: 32MB"+kvFamilies, r.Shard("s0"))
	slot := func() replication.Slot {
		s, err := replication.ReadSlot(r.Ctx(), r.Control.Conn)
		r.Check(err)
		return s
	}
	c := r.Client()
	r.want(c, "kv:1", "old")
	r.Check(r.Stop(stack.Invalidator))
	r.Exec(`UPDATE kv SET value = 'new'; SELECT pg_logical_emit_message(false, 'ballast', repeat('x', 40000000))`)
	r.Await("the slot to be dropped", func() bool { return !slot().Exists })
	r.Run(stack.Invalidator)
	r.sync(c)
	r.want(c, "kv:1", "new")

	r.Exec(`CREATE TABLE unpublished AS SELECT generate_series(1, 10000)`)
	written := uint64(r.Number(`SELECT (pg_current_wal_lsn() - '0/0')::bigint`))
	r.Await("the slot to pass other tables' writes", func() bool { return slot().Confirmed >= written })
}

func TestApplyFlushesOnlyWhatChanged(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old", "own:1", "old")
	r.keepNear(c, "near:1", "old")
	if epoch := r.State().Epoch; r.Apply(kvFamilies).Changed || r.State().Epoch != epoch {
		t.Error("the same file made a change")
	}
	applied := r.Apply(`
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, ttl: 2h}
  - {name: near, key: "near:<id>", table: kv, l1: 1h}`)
	if !slices.Equal(applied.Flushed, []string{"near", "own"}) || s.Value("own:1") != "" {
		t.Errorf("%v were flushed", applied.Flushed)
	}
	r.sync(c)
	r.want(c, "near:1", `{"id":1,"value":"old"}`)
	r.wantHits(c, "kv:1", "old")
}

// Postgres does not stream what a transaction wrote before its table was published.
func TestANewFamilyWaitsForOlderWriters(t *testing.T) {
	r, s := start(t, kvTable, "families: []")
	writer, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	_, err = writer.Exec(r.Ctx(), `UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Check(err)
	applied, err := r.Admin.Apply(r.Ctx(), []byte("version: 1"+kvFamilies))
	r.Check(err)
	c := r.Client()
	r.want(c, "kv:1", "old")
	if len(applied.Pending) != 3 || s.Keys() > 0 {
		t.Errorf("%v are pending, and %d keys are cached", applied.Pending, s.Keys())
	}
	status, err := r.Admin.Status(r.Ctx())
	r.Check(err)
	if !strings.Contains(status.Families[0].Waiting, fmt.Sprint("pid ", writer.Conn().PgConn().PID())) {
		t.Errorf("the family waits %q", status.Families[0].Waiting)
	}
	r.Do(add(r.Shard("s1"))) // a move does not wait with it
	r.Check(writer.Commit(r.Ctx()))
	r.Await("the families to become active", func() bool { return len(r.State().Held) == 0 })
	r.sync(c)
	r.want(c, "kv:1", "new")
	r.wantHits(c, "kv:1", "new")
}
