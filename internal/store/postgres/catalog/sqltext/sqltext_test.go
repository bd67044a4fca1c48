package sqltext

import (
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// A stored family is compared with a newly compiled one by this text, so it is pinned to the byte.
func TestTheTextOfALoad(t *testing.T) {
	pattern, err := family.ParsePattern("seat:<id>:<mood>")
	if err != nil {
		t.Fatal(err)
	}
	parts := []tableinfo.Type{{Key: family.Int4, SQL: "int4"}, {Key: family.Enum, SQL: "public.mood"}}

	const want = `SELECT key."stoker position", found.value FROM (SELECT u.c0 AS "id", ` +
		`(SELECT l FROM unnest(enum_range(NULL::public.mood)) l WHERE l::text = u.c1) AS "mood", u.n AS "stoker position" ` +
		`FROM unnest($1::text[]::int4[], $2::text[]) WITH ORDINALITY AS u (c0, c1, n) OFFSET 0) AS key ` +
		`CROSS JOIN LATERAL (SELECT "stoker row".v::text FROM (` + "\nSELECT 1\n" + `) AS "stoker row" (v) LIMIT 2) AS found (value)`
	if got := Load(&family.Family{Pattern: pattern}, parts, "SELECT 1", OneColumn(false)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
