package catalog

import (
	"slices"
	"testing"
)

func TestWhichQueriesMayTakeAnyColumn(t *testing.T) {
	for query, want := range map[string]bool{
		"SELECT count(*), 20 * key.page, t.a * t.b FROM t": false,
		"SELECT * FROM t":                    true,
		"SELECT a,t.* FROM t":                true,
		"SELECT DISTINCT ON (a) * FROM t":    true,
		"SELECT -- t.a\n* FROM t":            true,
		"SELECT (t).* FROM t":                true,
		"SELECT a FROM (TABLE t) u":          true,
		"SELECT a FROM t NATURAL JOIN other": true,
	} {
		if mayTakeAnyColumn(query) != want {
			t.Errorf("%q: got %v", query, !want)
		}
	}
}

func TestTheColumnsThatALookupReads(t *testing.T) {
	got := changedColumns(`SELECT unchanged.a, CHANGED . Film_ID, changed."Odd ""name""" FROM role`)
	if want := []string{"film_id", `Odd "name"`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
