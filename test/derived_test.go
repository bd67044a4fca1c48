package test

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

const (
	// Order 1 is Bo's, so a rule that takes a customer's id for an order's clears the wrong key.
	orderTables = `
		CREATE TABLE customers (id int PRIMARY KEY, name text, email text, notes text);
		CREATE TABLE orders (id int PRIMARY KEY, customer_id int, total int); CREATE INDEX ON orders (customer_id);
		CREATE TABLE items (id int PRIMARY KEY, order_id int, quantity int);
		INSERT INTO customers VALUES (1, 'Ann', 'Ann@example.org'), (2, 'Bo', 'bo@example.org'), (3, 'Cy', NULL);
		INSERT INTO orders VALUES (1, 2, 10), (2, 1, 20), (3, 3, 30); INSERT INTO items VALUES (1, 2, 5), (2, 2, 7)`
	fullIdentities = `;
		ALTER TABLE customers REPLICA IDENTITY FULL; ALTER TABLE orders REPLICA IDENTITY FULL; ALTER TABLE items REPLICA IDENTITY FULL`

	buyerQuery    = `query: "SELECT c.name FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.id = key.id"`
	orderFamilies = noWarmup + `
families:
  - {name: buyer, key: "buyer:<id>", ` + buyerQuery + `}
  - {name: bought, key: "bought:<id>", query: "SELECT sum(quantity) FROM orders o JOIN items ON order_id = o.id WHERE customer_id = key.id"}
`
)

// The lookup for Bo runs once order 1 is no longer his.
func TestRuleLookupPath(t *testing.T) {
	r, _ := start(t, orderTables+fullIdentities, orderFamilies)
	c := r.Client()
	r.want(c, "buyer:1", "Bo", "buyer:2", "Ann")
	r.commit(`UPDATE customers SET name = 'Bob' WHERE id = 2; UPDATE orders SET customer_id = 3 WHERE id = 1`, c)
	r.want(c, "buyer:1", "Cy")
	r.wantHits(c, "buyer:2", "Ann")
}

func TestRuleOldJoinColumns(t *testing.T) {
	r, _ := start(t, orderTables, orderFamilies)
	c := r.Client()
	r.want(c, "bought:1", "12")
	r.commit(`UPDATE items SET order_id = 3 WHERE id = 1`, c)
	r.want(c, "bought:1", "7", "bought:3", "5")
}

func TestRuleLookupNotItself(t *testing.T) {
	r, _ := start(t, orderTables+fullIdentities, orderFamilies)
	c := r.Client()
	r.want(c, "bought:1", "12", "bought:2", absent)
	r.commit(`DELETE FROM items WHERE id = 1`, c)
	r.want(c, "bought:1", "7")
	r.wantHits(c, "bought:2", absent)
}

func TestRuleSameDefinitions(t *testing.T) {
	r, _ := start(t, orderTables+fullIdentities+`;
		CREATE VIEW labels AS SELECT id, total::text AS label FROM orders;
		CREATE FUNCTION label_of(int) RETURNS text STABLE LANGUAGE sql AS 'SELECT total::text FROM orders WHERE id = $1'`, noWarmup+`
families:
  - {name: view, key: "view:<id>", query: "SELECT label FROM labels WHERE id = key.id"}
  - {name: call, key: "call:<id>", query: "SELECT label_of(key.id)"}
  - {name: total, key: "total:<id>", table: orders, value: total}`)
	c := r.Client()
	r.want(c, "view:1", "10", "call:1", "10", "total:1", "10")

	r.commit(`CREATE OR REPLACE VIEW labels AS SELECT o.id, c.name AS label FROM orders o JOIN customers c ON c.id = o.customer_id;
		CREATE OR REPLACE FUNCTION label_of(int) RETURNS text STABLE LANGUAGE sql AS 'SELECT label FROM labels WHERE id = $1'`, c)
	r.want(c, "view:1", "Bo", "call:1", "Bo")
	for _, name := range []string{"Bob", "Bea"} {
		r.commit(`UPDATE customers SET name = '`+name+`' WHERE id = 2`, c)
		r.want(c, "view:1", name, "call:1", name)
		r.cache(c, "view:1")
		r.cache(c, "call:1")
	}
	r.wantHits(c, "total:1", "10")
}

func TestANameThatComesToMeanAnotherViewOrFunction(t *testing.T) {
	r, _ := start(t, orderTables+`;
		CREATE SCHEMA blue; CREATE VIEW blue.labels AS SELECT id, total::text AS label FROM orders;
		CREATE SCHEMA green; CREATE VIEW green.labels AS SELECT id, name AS label FROM customers;
		CREATE FUNCTION label_of(bigint) RETURNS text STABLE RETURN (SELECT total::text FROM orders WHERE id = $1)`, noWarmup+`
families:
  - {name: view, key: "view:<id>", query: "SELECT label FROM blue.labels WHERE id = key.id"}
  - {name: call, key: "call:<id>", query: "SELECT label_of(id) FROM items WHERE id = key.id"}`)
	c := r.Client()
	r.want(c, "view:1", "10", "call:1", "10")
	r.commit(`ALTER SCHEMA blue RENAME TO former; ALTER SCHEMA green RENAME TO blue;
		CREATE FUNCTION label_of(int) RETURNS text STABLE RETURN (SELECT name FROM customers WHERE id = $1)`, c)
	r.want(c, "view:1", "Ann", "call:1", "Ann")
	r.cache(c, "view:1")
	r.cache(c, "call:1")

	// Nobody has been told to list the tables of this one.
	r.Exec(`CREATE OR REPLACE FUNCTION label_of(int) RETURNS text IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT name FROM customers WHERE id = $1); END'`)
	r.Await("the warning", func() bool { return strings.Contains(r.Logs(), "it now calls public.label_of()") })
	r.want(c, "call:1", "Ann")
	r.commit(`UPDATE customers SET name = 'Anna' WHERE id = 1`, c)
	r.want(c, "view:1", "Anna", "call:1", "Anna")
}

func TestAFieldOfADocumentTiesItsRowToAKey(t *testing.T) {
	r, _ := start(t, `CREATE TABLE notes (id int PRIMARY KEY, body jsonb); ALTER TABLE notes REPLICA IDENTITY FULL;
		INSERT INTO notes VALUES (1, '{"about": {"order": 1}, "text": "a \"{quote}\""}'), (2, '{"about": {"order": 2}}'), (3, NULL)`, noWarmup+`
families: [{name: notes, key: "notes:<id>", query: "SELECT count(*) FROM notes WHERE (body -> 'about' ->> 'order')::int = key.id; -- of an order"}]`)
	c := r.Client()
	r.want(c, "notes:1", "1", "notes:2", "1", "notes:3", "0")
	r.commit(`UPDATE notes SET body = jsonb_set(body, '{about,order}', '3') WHERE id <> 2`, c)
	r.want(c, "notes:1", "0", "notes:3", "1")
	r.wantHits(c, "notes:2", "1")
}

func TestAnUpdateOfColumnsThatNoValueReadsClearsNothing(t *testing.T) {
	r, _ := start(t, orderTables+fullIdentities, orderFamilies+`
  - {name: name, key: "name:<id>", table: customers, value: name}
  - {name: whole, key: "whole:<id>", query: "SELECT to_jsonb(c) ->> 'notes' FROM customers c WHERE id = key.id"}
  - {name: star, key: "star:<id>", query: "SELECT count(*) FROM (SELECT DISTINCT * FROM customers) c WHERE id = key.id AND notes > ''"}
  - {name: login, key: "login:<email>", query: "SELECT min(name) FROM customers WHERE lower(email) = lower(key.email)"}`)
	c := r.Client()
	r.want(c, "buyer:2", "Ann", "name:1", "Ann", "whole:1", absent, "star:1", "0", "login:ANN@example.org", "Ann")
	r.commit(`UPDATE customers SET notes = 'pays late'; UPDATE orders SET total = 0`, c)
	r.wantHits(c, "buyer:2", "Ann", "name:1", "Ann", "login:ann@EXAMPLE.org", "Ann")
	r.want(c, "whole:1", "pays late", "star:1", "1")

	r.commit(`UPDATE customers SET name = NULL WHERE id = 1`, c)
	r.want(c, "buyer:2", absent, "name:1", absent, "login:ANN@example.org", absent)
	if r.flushes() > 0 {
		t.Error("a family was flushed")
	}
}

func TestALookupThatFindsTooManyKeysFlushes(t *testing.T) {
	r, _ := start(t, orderTables+fullIdentities+`; INSERT INTO orders SELECT i, 2 FROM generate_series(10, 200) i`, "flush_above: 100\n"+orderFamilies)
	c := r.Client()
	r.want(c, "buyer:200", "Bo")
	r.commit(`UPDATE customers SET name = 'Bob' WHERE id = 2`, c)
	r.want(c, "buyer:200", "Bob")
	if r.Count("stoker_flushes_total", `reason="lookup_failed"`) != 1 {
		t.Error("want one flush")
	}
}

func TestWhatApplySaysOfAQuery(t *testing.T) {
	testenv.Binary(t, "admin")
	r, _ := start(t, orderTables+`;
		CREATE FUNCTION rank_of(int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
		CREATE TABLE listed (id int PRIMARY KEY, customer_id int)`, `families: [{name: old, key: "old:<id>", table: orders}]`)
	fileOf := func(fields string) string {
		return r.file("version: 1\nfamilies:\n  - {name: f, key: \"f:<id>\", " + fields + "}")
	}
	for fields, want := range map[string]string{
		buyerQuery: `A change to public.orders \(derived\) clears the key whose <id> is the row's id`,
		buyerQuery + `, invalidated_by: [{table: orders}, {table: customers}]`:                               `FROM public.orders WHERE.*for public.customers would clear the wrong keys`,
		`query: "SELECT total FROM orders WHERE customer_id = key.id"`:                                       `lacks customer_id.*whole old row.*NOT NULL.*several rows.*list: true`,
		`query: "SELECT total FROM orders WHERE id = key.id FOR UPDATE"`:                                     "locks rows",
		`query: "SELECT count(*) FROM orders WHERE id > key.id"`:                                             `any change to public.orders clears every key of family f, since no equality`,
		`query: "SELECT rank_of(id), now() FROM orders WHERE id = key.id"`:                                   `calls public.rank_of\(\), which Stoker cannot follow.*reads now\(\)`,
		`query: "SELECT min(name) FROM listed l JOIN customers c ON c.id = customer_id WHERE l.id = key.id"`: `CREATE INDEX CONCURRENTLY ON public.listed \(customer_id\)`,
	} {
		r.cli(0, want, "apply", "--dry-run", "-f", fileOf(fields))
	}
	r.cli(2, "shows no table", "apply", "-f", fileOf(`query: "SELECT rank_of(key.id)"`))

	r.Dial(r.Proxy()).Want("SET f:7 login", "+OK")
	r.cli(0, `Would delete the plain keys.*"f:7"`, "apply", "--dry-run", "-f", fileOf("table: orders"))

	bought := r.file("version: 1\n" + orderFamilies)
	full := func() int64 {
		return r.Number(`SELECT count(*) FROM pg_class WHERE relreplident = 'f' AND relname IN ('orders', 'items')`)
	}
	r.cli(0, `Would run: ALTER TABLE public.\w+ REPLICA IDENTITY FULL.*Would remove: old.*Nothing was changed`, "apply", "--dry-run", "--alter-tables", "-f", bought)
	if full() > 0 || r.State().Config.Families.Named("old") == nil {
		t.Fatal("a dry run changed something")
	}

	reading, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	_, err = reading.Exec(r.Ctx(), `SELECT FROM orders, items`)
	r.Check(err)
	r.cli(2, "a transaction is using the table", "apply", "--alter-tables", "-f", bought)
	r.Check(reading.Rollback(r.Ctx()))
	r.cli(0, "Ran: ALTER TABLE.*whole old row to the WAL", "apply", "--alter-tables", "-f", bought)
	if full() != 2 {
		t.Errorf("%d tables were altered, want 2", full())
	}

	if r.postgresVersion() >= 150000 {
		r.Exec(`CREATE PUBLICATION narrow FOR TABLE listed (id)`)
		r.cli(2, "will not alter it.*publication narrow has a column list", "apply", "--alter-tables", "-f",
			fileOf(`query: "SELECT count(*) FROM listed WHERE customer_id = key.id"`))
	}
}

func TestOnATerminalApplyAsksBeforeItRemovesAFamily(t *testing.T) {
	admin := testenv.Binary(t, "admin")
	r, _ := start(t, kvTable, kvFamilies)
	file := r.file(`{version: 1, families: [{name: kv, key: "kv:<id>", table: kv, value: value}]}`)
	for _, c := range []struct {
		answer   string
		families int
	}{{"", 3}, {"y", 1}} {
		keyboard, terminal, err := pty.Open()
		r.Check(err)
		_, err = fmt.Fprintln(keyboard, c.answer)
		r.Check(err)

		cmd := exec.CommandContext(r.Ctx(), admin, "apply", "-f", file)
		cmd.Env = r.Variables()
		cmd.Stdin = terminal
		output, _ := cmd.CombinedOutput()
		r.Check(terminal.Close())
		r.Check(keyboard.Close())
		if !bytes.Contains(output, []byte("near, own")) || len(r.State().Config.Families.All()) != c.families {
			t.Errorf("after the answer %q, want %d families and the question in:\n%s", c.answer, c.families, output)
		}
	}
}

func TestDoctorFindsAStoredRuleThatIsWrong(t *testing.T) {
	testenv.Binary(t, "admin")
	r, _ := start(t, orderTables+fullIdentities, orderFamilies)
	c := r.Client()
	r.want(c, "buyer:1", "Bo")
	r.commit(`UPDATE customers SET name = 'Bob' WHERE id = 2`, c)
	r.cli(0, `table +public.customers.*rule +clears the keys that this finds: SELECT orders.id`, "explain", "buyer:1")
	if found := string(r.cli(0, "", "doctor")); strings.Contains(found, "rules of family") {
		t.Errorf("doctor doubts derived rules:\n%s", found)
	}

	// The first release stored this for `invalidated_by: [{table: orders}, {table: customers}]`.
	const byID = `{"table": {"schema": "public", "name": "%s"}, "columns": ["id"], "types": [{"type": "int4", "modifier": -1}]}`
	r.Check(r.Stop(stack.Admin))
	r.Exec(r.Control.SQL(`UPDATE stoker.configs SET body = jsonb_set(body, '{families,0,rules}', $1)`),
		"["+fmt.Sprintf(byID, "orders")+", "+fmt.Sprintf(byID, "customers")+"]")
	r.Run(stack.Admin)
	r.cli(1, "the rules of family buyer miss keys when public.customers changes.*admin apply", "doctor")
	r.Apply(orderFamilies)
	r.cli(0, "", "doctor")
}
