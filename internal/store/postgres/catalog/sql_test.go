package catalog

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
)

// A stored family is compared with a newly compiled one by this text, so it is pinned to the byte.
func TestTheTextOfALoad(t *testing.T) {
	pattern, err := family.ParsePattern("seat:<id>:<mood>")
	if err != nil {
		t.Fatal(err)
	}
	seats := &draft{
		Family: &family.Family{Pattern: pattern},
		parts:  []keyType{{Type: family.Int4, sql: "int4"}, {Type: family.Enum, sql: "public.mood"}},
	}

	const want = `SELECT key."stoker position", found.value FROM (SELECT u.c0 AS "id", ` +
		`(SELECT l FROM unnest(enum_range(NULL::public.mood)) l WHERE l::text = u.c1) AS "mood", u.n AS "stoker position" ` +
		`FROM unnest($1::text[]::int4[], $2::text[]) WITH ORDINALITY AS u (c0, c1, n) OFFSET 0) AS key ` +
		`CROSS JOIN LATERAL (SELECT "stoker row".v::text FROM (` + "\nSELECT 1\n" + `) AS "stoker row" (v) LIMIT 2) AS found (value)`
	if got := loadSQL(seats, "SELECT 1", oneColumn(false)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestTheColumnsThatALookupReads(t *testing.T) {
	got := changedColumns(`SELECT unchanged.a, CHANGED . Film_ID, changed."Odd ""name""" FROM role`)
	if want := []string{"film_id", `Odd "name"`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
