package derive_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/derive/outline"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/dev/rulecases"
)

var update = flag.Bool("update", false, "write the rules into the cases, to be read and checked")

func TestEachCaseGivesItsRules(t *testing.T) {
	cases, err := rulecases.Load("testdata")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range cases {
		got := rulecases.Render(outlineOf(t, c.Parts, c.Query))
		switch {
		case got == c.Rules:
		case *update:
			rewrite(t, c, got)
		default:
			t.Errorf("%s, %s: got\n%swant\n%s", c.File, c.Name, got, c.Rules)
		}
	}
}

func rewrite(t *testing.T, c rulecases.Case, rules string) {
	text, err := os.ReadFile(c.File)
	if err != nil {
		t.Fatal(err)
	}
	query := "\n" + strings.TrimSpace(c.Query) + "\n"
	if err := os.WriteFile(c.File, []byte(strings.Replace(string(text), query+c.Rules, query+rules, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestWhatBecomesOfAWrittenRule(t *testing.T) {
	const (
		order = "SELECT o.total, c.name FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.id = key.id"
		items = "SELECT sum(i.quantity) FROM items i WHERE i.order_id = key.id"
		mates = "SELECT c.name FROM customers c WHERE c.id = key.id OR c.referrer_id = key.id"
	)
	id := []facts.Part{{Name: "id", Type: facts.BuiltinType("int4")}}
	column := func(table, name string) derive.Written {
		return derive.Written{Table: family.Table{Name: table}, Parts: []int{0}, Columns: []string{name}}
	}
	lookup := func(table, sql string) derive.Written {
		joined := fmt.Sprintf("SELECT FROM %s changed CROSS JOIN LATERAL (%s) AS found (id) WHERE found.id = key.id", table, sql)
		return derive.Written{Table: family.Table{Name: table}, Parts: []int{0}, IsLookup: true, Lookup: outlineOf(t, id, joined)}
	}

	for _, c := range []struct {
		name, query string
		written     derive.Written
		verdict     derive.Verdict
		derived     string // the tables that get a rule
	}{
		{"the right column", order, column("orders", "id"), derive.Confirmed, "customers"},
		{"the id of a joined table", order, column("customers", "id"), derive.Wrong, "customers orders"},
		{"a flush", order, derive.Written{Table: family.Table{Name: "customers"}, Flush: true}, derive.Confirmed, "orders"},
		{"the right lookup", order, lookup("customers", "SELECT x.id FROM orders x WHERE x.customer_id = changed.id"), derive.Confirmed, "orders"},
		{"a lookup with a filter", order, lookup("customers", "SELECT x.id FROM orders x WHERE x.customer_id = changed.id AND x.total > 0"),
			derive.Unconfirmed, "customers orders"},
		{"a lookup of the changed row", items, lookup("items", "SELECT x.order_id FROM items x WHERE x.id = changed.id"), derive.ReadsItself, "items"},
		{"no part", items, derive.Written{Table: family.Table{Name: "items"}}, derive.Needless, "items"},
		{"a table that the query does not show", items, column("refunds", "id"), derive.Beyond, "items"},
		{"narrower than a flush", mates, column("customers", "id"), derive.Trusted, ""},
	} {
		settled := derive.Settle(outlineOf(t, id, c.query), []derive.Written{c.written}, nil)
		var tables []string
		for _, rule := range settled.Derived {
			tables = append(tables, rule.Table.Name.Name)
		}
		slices.Sort(tables)
		if settled.Verdicts[0] != c.verdict || strings.Join(tables, " ") != c.derived {
			t.Errorf("%s: got the verdict %d and rules for %q, want %d and %q", c.name, settled.Verdicts[0], tables, c.verdict, c.derived)
		}
	}
}

func TestAQueryThatCannotBeOutlinedIsAnError(t *testing.T) {
	doubling := "WITH w0 AS (SELECT 1)"
	for i := range 20 {
		doubling += fmt.Sprintf(", w%d AS (SELECT FROM w%d a, w%[2]d b)", i+1, i)
	}
	for query, want := range map[string]string{"SELECT FROM FROM": "cannot be parsed", doubling + " SELECT FROM w20": "more than 1000 subqueries"} {
		_, err := outline.Read(facts.Wrap(nil, query), facts.Catalog{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
}

func TestOnlyPartsBecomeParameters(t *testing.T) {
	got, places := facts.WithParameters([]string{"id", "Page"}, `SELECT 'key.id', t.key.id, key."Page", KEY . id, key.other, key."Page" -- key.id`)
	want := `SELECT 'key.id', t.key.id,  $1 ,  $2 , key.other,  $1  -- key.id`
	if got != want || !slices.Equal(places, []int{1, 0}) {
		t.Errorf("got %q with the parts %v", got, places)
	}
}
