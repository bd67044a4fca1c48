package catalog

import (
	"context"

	"github.com/stokercache/stoker/internal/core/family"
)

// spellableTypes is the fix for a column that cannot be part of a key.
const spellableTypes = "use a column of an integer type, numeric, boolean, uuid, date, timestamp, an enum, citext, " +
	"or text with a deterministic collation"

// foldProbe has letters that locales fold in different ways. Keys can follow only the two that are named here,
// and not, for example, ICU's or the Turkish one.
const (
	foldProbe     = "ÉIİΣ"
	foldedAsByGo  = "éiiσ"
	foldedAsASCII = "ÉiİΣ"
)

// keyType is a column's type, seen through any domains.
type keyType struct {
	family.Type        // empty if it cannot be part of a key
	sql         string // what text is cast to
	bytes       bool   // it is bytea
}

func (t keyType) spellable() bool { return t.Type != "" }

func isCitext(t family.Type) bool { return t == family.Citext || t == family.CitextASCII }

// keyType reads a type from the catalog.
func (c *compiler) keyType(ctx context.Context, oid uint32) (keyType, error) {
	var (
		found               keyType
		name, class, folded string
		builtIn, onPath     bool
	)
	err := c.db.QueryRow(ctx, `
		WITH RECURSIVE up AS (
			SELECT * FROM pg_type WHERE oid = $1::oid UNION ALL SELECT t.* FROM pg_type t JOIN up ON t.oid = up.typbasetype)
		SELECT typname::text, typtype::text, format('%s.%I', typnamespace::regnamespace, typname),
			typnamespace = 'pg_catalog'::regnamespace,
			pg_type_is_visible(oid), CASE WHEN typname = 'citext' THEN lower($2::text) ELSE '' END
		FROM up WHERE typtype <> 'd'`, oid, c.foldProbe).Scan(&name, &class, &found.sql, &builtIn, &onPath, &folded)
	if err != nil {
		return keyType{}, err
	}

	known, isKnown := family.TypeOf(name)
	switch {
	case builtIn && isKnown:
		found.Type = known
		found.sql = string(known)
	case class == "e":
		found.Type = family.Enum
	// Off the search path, citext would be compared as text.
	case onPath && folded == foldedAsByGo:
		found.Type = family.Citext
	case onPath && folded == foldedAsASCII:
		found.Type = family.CitextASCII
	}
	found.bytes = builtIn && name == "bytea"
	return found, nil
}

// unify returns the type of a part that has the type earlier, if any, and the type next in another table.
// ok is false if the two could spell a value differently. Of two integers the wider one wins.
func unify(earlier, next keyType) (_ keyType, ok bool) {
	if earlier.Integer() && next.Integer() {
		if earlier.Type > next.Type { // int2, int4 and int8 sort by width
			return earlier, true
		}
		return next, true
	}
	return next, earlier.Type == "" || earlier == next
}
