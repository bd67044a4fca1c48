package test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

func (r rig) wantRefusal(err error, parts ...string) {
	r.T.Helper()
	if failure, ok := errors.AsType[*api.Error](err); !ok || failure.Status != 422 {
		r.T.Errorf("got %#v, want a refusal with %q", err, parts)
	}
	wantError(r.T, err, parts...)
}

func (r rig) wantNothingSetUp() {
	r.T.Helper()
	if n := r.Number(`SELECT (SELECT count(*) FROM pg_publication) + (SELECT count(*) FROM stoker.rings)
		+ (SELECT count(*) FROM pg_replication_slots WHERE database = current_database())`); n > 0 {
		r.T.Error("a refused file left a publication, a slot or an epoch")
	}
}

func TestApplyRefusesWhatTheDatabaseContradicts(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Exec(kvTable + `;
		CREATE TABLE keyless (id int); INSERT INTO keyless VALUES (1);
		CREATE TABLE deferred (id int PRIMARY KEY DEFERRABLE);
		CREATE TABLE nothing (id int PRIMARY KEY); ALTER TABLE nothing REPLICA IDENTITY NOTHING;
		CREATE TABLE parts (id int, day int, PRIMARY KEY (day)) PARTITION BY RANGE (day);
		CREATE TABLE parts1 PARTITION OF parts FOR VALUES FROM (1) TO (2); ALTER TABLE parts REPLICA IDENTITY FULL;
		CREATE TABLE loose (id int) PARTITION BY RANGE (id);
		CREATE TABLE covering (a int, id int, PRIMARY KEY (a) INCLUDE (id));
		CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY);
		CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child () INHERITS (parent);
		CREATE TABLE odd (id float8 PRIMARY KEY, name text); ALTER TABLE odd REPLICA IDENTITY FULL;
		CREATE TABLE derived (id int PRIMARY KEY, twice int GENERATED ALWAYS AS (2) STORED);
		CREATE VIEW joined AS SELECT kv.id, name FROM kv, odd`)
	r.Run(stack.Admin)
	for family, parts := range map[string][]string{
		`table: kvs`:                {"line 4:", "no table kvs", `did you mean "kv"?`},
		`table: 'a"b'`:              {"line 4:", "no table"},
		`table: kv, value: valeu`:   {"line 4:", `no column "valeu"`, `did you mean "value"?`},
		`table: keyless`:            {"ALTER TABLE public.keyless ADD PRIMARY KEY", "REPLICA IDENTITY FULL"},
		`table: deferred`:           {"not deferrable"},
		`table: nothing`:            {"ALTER TABLE public.nothing REPLICA IDENTITY DEFAULT;"},
		`table: parts`:              {"lacks id", "ALTER TABLE public.parts1 REPLICA IDENTITY FULL;"},
		`table: covering`:           {"lacks id"},
		`table: loose`:              {"a new partition", "ADD PRIMARY KEY"},
		`table: scratch`:            {"SET LOGGED"},
		`table: parent`:             {"inherit"},
		`table: joined`:             {"not an ordinary table"},
		`table: odd`:                {"double precision", "cannot be spelled"},
		`table: kv, hot: SELECT x`:  {"hot query", `"x" does not exist`},
		`table: kv, hot: SELECT $1`: {"parameter"},

		`invalidated_by: [{table: derived, columns: {id: twice}}]`:                     {"generated"},
		`invalidated_by: [{table: kv, columns: {di: id}}]`:                             {"no part <di>"},
		`invalidated_by: [{table: kv}, {table: odd, columns: {id: name}}]`:             {"same type"},
		`query: "SELECT count(*) FROM keyless"`:                                        {"reads public.keyless", "ADD PRIMARY KEY"},
		`query: "SELECT 1 FROM kv WHERE id = key.id", parts: {id: money}`:              {"no type that <id> can have"},
		`query: "SELECT name FROM odd WHERE id = key.id"`:                              {"takes <id> as float8", "parts: {id: text}"},
		`invalidated_by: [{table: kv}], query: "DELETE FROM kv RETURNING id"`:          {"Postgres refuses"},
		`invalidated_by: [{table: kv}], query: "SELECT 1) q; DROP TABLE kv; SELECT ("`: {"Postgres refuses"},

		"table: kv}\n  - {name: b, key: 'a:<id>', table: kv": {"line 5:", "could claim the same key", "family a"},
		"table: kv}\n  - {name: b, key: 'b:<di>', table: kv": {"line 5:", `no column "di"`},
	} {
		_, err := r.Admin.Apply(r.Ctx(), fmt.Appendf(nil, "version: 1\n\nfamilies:\n  - {name: a, key: 'a:<id>', %s}", family))
		r.wantRefusal(err, parts...)
	}
	r.wantNothingSetUp()
	r.Exec(`UPDATE keyless SET id = 2; UPDATE kv SET value = 'x'`)

	// The SQL that a refusal prints mends it.
	file := []byte("version: 1\nfamilies: [{name: a, key: 'a:<id>', table: parts}]")
	_, err := r.Admin.Apply(r.Ctx(), file)
	_, fix, _ := strings.Cut(fmt.Sprint(err), "Run: ")
	r.Exec(fix)
	applied, err := r.Admin.Apply(r.Ctx(), file)
	r.Check(err)
	if !strings.Contains(fmt.Sprint(applied.Warnings), "CREATE UNIQUE INDEX") {
		t.Errorf("the warnings are %v", applied.Warnings)
	}
}

func TestApplyRefusesAnUnfitServer(t *testing.T) {
	t.Parallel()
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t, "wal_level=replica", "synchronous_standby_names=*", "synchronous_commit=local")})}
	r.Exec(kvTable)
	r.Run(stack.Admin)
	_, err := r.Admin.Apply(r.Ctx(), []byte("version: 1"+kvFamilies))
	r.wantRefusal(err, "ALTER SYSTEM SET wal_level = logical;", "could make Stoker the synchronous standby")
	invalidator, err := r.Start(stack.Invalidator)
	r.Check(err)
	r.Await("the invalidator to say why it is not ready", func() bool { return strings.Contains(fmt.Sprint(invalidator.Ready(r.Ctx())), "wal_level is replica") })
	r.wantNothingSetUp()
}

func TestShardChangesThatAreRefused(t *testing.T) {
	r, s0 := start(t, kvTable, kvFamilies)
	used, dead, locked := r.Shard("s1"), r.Shard("s2"), r.Shard("s3", "--requirepass", "secret")
	r.Check(used.Redis.Set(r.Ctx(), "precious", "data", 0).Err())
	r.Check(dead.Server.Kill())
	spare := r.Shard("s4")
	at := func(id, addr string) move.Shard { return move.Shard{ID: id, Addr: addr} }
	epoch := r.State().Epoch
	for want, request := range map[string]move.Request{
		"does not answer":               add(spare, dead),
		"STOKER_REDIS_PASSWORD":         add(locked),
		"holds 1 keys: use an empty":    add(used),
		"already a shard s0":            {Kind: move.Add, Shards: []move.Shard{at("s0", spare.Addr)}},
		"the same server as shard s0":   {Kind: move.Add, Shards: []move.Shard{at("s5", s0.Server.Addr)}, Wipe: true},
		"the same server as shard s4":   {Kind: move.Add, Shards: []move.Shard{at("s4", spare.Addr), at("s5", strings.Replace(spare.Addr, "127.0.0.1", "localhost", 1))}},
		"is the same server as shard s": {Kind: move.Replace, Shards: []move.Shard{at("s0", s0.Server.Addr)}, Wipe: true, Force: true},
		"would leave no shard":          remove(s0),
		"leave no shard":                force(remove(s0)),
		"no shard s1":                   force(remove(used)),
	} {
		_, err := r.Admin.Submit(r.Ctx(), request)
		r.wantRefusal(err, want)
		_, err = r.Admin.Preview(r.Ctx(), request)
		r.wantRefusal(err, want)
	}
	_, err := r.Admin.Preview(r.Ctx(), wipe(add(used)))
	r.Check(err)
	if r.State().Epoch != epoch || r.Number(`SELECT count(*) FROM stoker.moves`) != 1 || used.Value("precious") != "data" || spare.Redis.DBSize(r.Ctx()).Val() > 0 {
		t.Error("a refusal or a dry run changed something")
	}
	r.Do(wipe(add(used)))
	if used.Keys() > 0 {
		t.Error("--wipe left keys")
	}

	other := rig{testenv.New(t, testenv.Options{})}
	other.Run(stack.Admin)
	_, err = other.Admin.Submit(r.Ctx(), add(used))
	r.wantRefusal(err, "another Stoker deployment")
}

func TestTheAPIWantsItsToken(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Run(stack.Admin)
	for _, token := range []string{"", "wrong"} {
		_, err := api.Client{URL: r.Admin.URL, Token: token}.Status(r.Ctx())
		if failure, ok := errors.AsType[*api.Error](err); !ok || failure.Status != 401 {
			t.Errorf("the token %q gave %v", token, err)
		}
	}
}
