package catalog

import (
	"context"

	"github.com/stokercache/stoker/internal/core/family"
)

const spellable = "use a column of an integer type, numeric, boolean, uuid, date, timestamp, an enum, citext, or text with a deterministic collation"

// keyType is a column's type, seen through any domains.
type keyType struct {
	family.Type        // empty if it cannot be part of a key
	sql         string // what text is cast to
	bytes       bool   // it is bytea
}

func (c *compiler) keyType(ctx context.Context, oid uint32) (t keyType, err error) {
	var (
		name, kind, folded string
		builtIn, visible   bool
	)
	err = c.db.QueryRow(ctx, `
		WITH RECURSIVE up AS (SELECT * FROM pg_type WHERE oid = $1::oid UNION ALL SELECT t.* FROM pg_type t JOIN up ON t.oid = up.typbasetype)
		SELECT typname::text, typtype::text, format('%s.%I', typnamespace::regnamespace, typname), typnamespace = 'pg_catalog'::regnamespace,
			pg_type_is_visible(oid), CASE WHEN typname = 'citext' THEN lower($2::text) ELSE '' END
		FROM up WHERE typtype <> 'd'`, oid, c.foldProbe).Scan(&name, &kind, &t.sql, &builtIn, &visible, &folded)
	switch known, ok := family.TypeOf(name); {
	case builtIn && ok:
		t.Type, t.sql = known, string(known)
	case kind == "e":
		t.Type = family.Enum
	// Off the search path, citext would be compared as text. Other ways to fold, such as ICU's or Turkish, are not Go's.
	case visible && folded == "éiiσ":
		t.Type = family.Citext
	case visible && folded == "ÉiİΣ":
		t.Type = family.CitextASCII
	}
	t.bytes = builtIn && name == "bytea"
	return t, err
}

// unify returns the type of a part that was a, if any, and is b in another table. Of integers it is the widest.
func unify(a, b keyType) (_ keyType, ok bool) {
	if a.Integer() && b.Integer() && a.Type > b.Type {
		return a, true
	}
	return b, a.Type == "" || a == b || a.Integer() && b.Integer()
}
