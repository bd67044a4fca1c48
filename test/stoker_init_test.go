package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

const oddTables = `
	CREATE SCHEMA "Sales Dept"; CREATE SCHEMA other; CREATE TYPE mood AS ENUM ('ok');
	CREATE TABLE seats (seat text, hall text, PRIMARY KEY (hall, seat)); INSERT INTO seats VALUES ('it''s', 'a:b');
	CREATE TABLE "Sales Dept"."Order #1: ""x""" ("Order ID" uuid PRIMARY KEY);
	INSERT INTO "Sales Dept"."Order #1: ""x""" VALUES (gen_random_uuid());
	CREATE TABLE "null" ("select" bool PRIMARY KEY); INSERT INTO "null" VALUES (true);
	CREATE TABLE "Mixed" (id numeric PRIMARY KEY); INSERT INTO "Mixed" VALUES (1.50);
	CREATE TABLE "x'; DROP TABLE seats; --
y%s" (id mood PRIMARY KEY); INSERT INTO "x'; DROP TABLE seats; --
y%s" VALUES ('ok');
	CREATE TABLE stoker (id int, more int, PRIMARY KEY (id) INCLUDE (more)); INSERT INTO stoker VALUES (1);
	CREATE TABLE logs (at timestamptz, id int, PRIMARY KEY (id, at)) PARTITION BY RANGE (at);
	CREATE TABLE logs_all PARTITION OF logs DEFAULT; INSERT INTO logs VALUES ('2024-03-04 05:06:07+02', 1);
	CREATE TABLE by_mail (id int PRIMARY KEY, mail text NOT NULL UNIQUE); INSERT INTO by_mail VALUES (1, 'a@b');
	ALTER TABLE by_mail REPLICA IDENTITY USING INDEX by_mail_mail_key;
	CREATE TABLE other.twin (id int PRIMARY KEY); CREATE TABLE "Sales Dept".twin (id float PRIMARY KEY);

	CREATE TABLE keyless (id int);
	CREATE TABLE deferred (id int PRIMARY KEY DEFERRABLE);
	CREATE TABLE nothing (id int PRIMARY KEY); ALTER TABLE nothing REPLICA IDENTITY NOTHING;
	CREATE TABLE guarded (id int PRIMARY KEY); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
	CREATE TABLE angled ("a<b" int PRIMARY KEY);
	CREATE UNLOGGED TABLE fleeting (id int PRIMARY KEY);
	CREATE VIEW seen AS SELECT * FROM seats`

func TestInitWritesAValidFileWhateverTheTables(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Exec(oddTables)
	// init may only read, and must spell a key in one way whatever the database's habits.
	user := r.shell("STOKER_DATABASE_URL=" + r.Env.DatabaseURL + "&default_transaction_read_only=on&DateStyle=German&TimeZone=Asia/Tokyo")

	said := user.call(0, `Wrote stoker.yaml.*stoker dev\n  redis-cli -p 7379 GET \S`, "stoker", "init")
	for table, reason := range map[string]string{
		"public.keyless": "no primary key", "public.deferred": "deferrable", "public.nothing": "REPLICA IDENTITY DEFAULT",
		"public.guarded": "row-level security", "public.angled": "angle bracket", "public.fleeting": "unlogged",
		`"Sales Dept".twin`: "double precision",
	} {
		if !regexp.MustCompile(`skipped ` + table + `: .*` + reason).MatchString(said) {
			t.Errorf("want %s skipped for %q in:\n%s", table, reason, said)
		}
	}
	written := r.readFile(filepath.Join(user.dir, "stoker.yaml"))
	r.Run(everyService...)
	r.Do(add(r.Shard("s0")))
	if applied := r.Apply(strings.Replace(written, "version: 1\n", "", 1)); len(applied.Families) != 9 || len(applied.Warnings) > 0 {
		t.Errorf("got %+v from:\n%s", applied, written)
	}

	client := r.Client()
	for table, want := range map[string]string{
		"seats": `seats:a%3Ab:it's`, "Mixed": "Mixed:1.5", `"null"`: "null:true", "stoker": "stoker-2:1",
		"logs": "logs:1:2024-03-04T03%3A06%3A07Z", "by_mail": "by_mail:a@b",
	} {
		quoted := strings.ReplaceAll(regexp.QuoteMeta(want), "'", `'\\''`)
		user.call(0, `GET '?`+quoted+`'?\n$`, "stoker", "init", "-f", "-", table)
		if value := r.read(client, want); !strings.HasPrefix(value, "{") {
			t.Errorf("%s is %s", want, value)
		}
	}

	user.call(2, `exists already: add --force`, "stoker", "init", "seats")
	user.call(2, `no table "seets": did you mean "seats"`, "stoker", "init", "--force", "seets")
	user.call(2, `no table "a.b.c.d; --"`, "stoker", "init", "--force", "a.b.c.d; --")
	user.call(2, `several schemas have a table "twin"`, "stoker", "init", "--force", "twin")
	user.call(2, `skipped public.seen: it is not an ordinary table.*no file was written`, "stoker", "init", "--force", "seen")
	if r.readFile(filepath.Join(user.dir, "stoker.yaml")) != written {
		t.Error("a failure has changed the file")
	}
	user.call(0, `GET 'other.twin:<id>'`, "stoker", "init", "--force", "other.twin", "OTHER.TWIN")
	if replaced := r.readFile(filepath.Join(user.dir, "stoker.yaml")); strings.Count(replaced, "\n  - name:") != 1 {
		t.Errorf("the file is now:\n%s", replaced)
	}
}

func TestInitTakesTheMostReadTables(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	user := r.shell("STOKER_DATABASE_URL=" + r.Env.DatabaseURL)
	user.call(2, `found no table`, "stoker", "init")
	r.shell().call(2, `set STOKER_DATABASE_URL`, "stoker", "init")

	for i := range 12 {
		r.Exec(fmt.Sprintf(`CREATE TABLE t%d (id int PRIMARY KEY)`, i))
	}
	r.Exec(`CREATE TABLE zones (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE z1 PARTITION OF zones DEFAULT`)
	r.Await("Postgres to count the reads", func() bool {
		r.Exec(`SELECT * FROM zones`)
		return r.Number(`SELECT seq_scan + idx_scan FROM pg_stat_user_tables WHERE relname = 'z1'`) > 20
	})
	said := user.call(0, `KEY[^\n]*\nzones:<id> `, "stoker", "init")
	if strings.Count(said, ":<id> ") != 10 || strings.Contains(said, "z1") {
		t.Errorf("want 10 tables and no partition in:\n%s", said)
	}
}

func TestInitAndDevSayWhatPostgresLacks(t *testing.T) {
	testenv.Binary(t, "stoker")
	postgres := testserver.Postgres(t, "wal_level=replica", "max_replication_slots=0")
	r := bare(t, testenv.Options{Postgres: postgres})
	r.Exec(kvTable + `; CREATE TABLE secret (id int PRIMARY KEY); CREATE ROLE "App" LOGIN PASSWORD 'p'; GRANT SELECT ON kv TO "App";
		CREATE PUBLICATION everything FOR ALL TABLES`)
	user := r.shell("STOKER_DATABASE_URL=" + strings.Replace(r.Env.DatabaseURL, "postgres@", "App:p@", 1))

	const lacks = `SET wal_level = logical.*ALTER ROLE "App" REPLICATION.*raise max_replication_slots.*` +
		`GRANT CREATE ON DATABASE t\d+ TO "App".*everything is FOR ALL TABLES`
	user.call(1, `GRANT SELECT ON public.secret TO "App".*`+lacks+`.*public.kv OWNER TO "App";.*GET kv:1\n`, "stoker", "init")
	if _, err := os.Stat(filepath.Join(user.dir, "stoker.yaml")); err != nil {
		t.Error(err)
	}
	user.with("STOKER_LISTEN=127.0.0.1:0", "STOKER_PROXY_LISTEN=127.0.0.1:0").call(2, lacks, "stoker", "dev")
}
