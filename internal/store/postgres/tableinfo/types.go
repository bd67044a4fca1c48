package tableinfo

import (
	"context"
	"strings"

	"github.com/stokercache/stoker/internal/core/derive/facts"

	"github.com/stokercache/stoker/internal/core/family"
)

// SpellableTypes is the fix for a column that cannot be part of a key.
const SpellableTypes = "use a column of an integer type, numeric, boolean, uuid, date, timestamp, an enum, citext, " +
	"or text with a deterministic collation"

// foldProbe has letters that locales fold in different ways. Keys can follow only the two that are named here,
// and not, for example, ICU's or the Turkish one.
const (
	foldProbe     = "ÉIİΣ"
	foldedAsByGo  = "éiiσ"
	foldedAsASCII = "ÉiİΣ"
)

// Type is a column's type, seen through any domains.
type Type struct {
	Key   family.Type // empty if it cannot be part of a key
	SQL   string      // what text is cast to
	Bytes bool        // it is bytea
}

// Text is the type text.
var Text = Type{Key: family.Text, SQL: "text"}

// Spellable reports whether t can be part of a key.
func (t Type) Spellable() bool { return t.Key != "" }

// Facts returns the type as package derive takes it.
func (t Type) Facts() facts.Type {
	return facts.Type{SQL: strings.TrimPrefix(t.SQL, "pg_catalog."), Key: t.Key}
}

// Fold returns the type of keys that fold case as the database's lower() does, or "".
func (r *Reader) Fold(ctx context.Context) (family.Type, error) {
	var folded string
	err := r.conn.QueryRow(ctx, `SELECT lower($1::text)`, r.foldProbe).Scan(&folded)
	return foldedTypes[folded], err
}

var foldedTypes = map[string]family.Type{foldedAsByGo: family.Citext, foldedAsASCII: family.CitextASCII}

// FindType returns the type that a name in SQL stands for. It is the zero Type if there is none.
func (r *Reader) FindType(ctx context.Context, name string) (Type, error) {
	oid, err := r.oidOf(ctx, `SELECT to_regtype($1)::oid`, name)
	if oid == nil {
		return Type{}, err
	}
	return r.Type(ctx, *oid)
}

// Type returns the type that has an oid.
func (r *Reader) Type(ctx context.Context, oid uint32) (Type, error) {
	if known, ok := r.types[oid]; ok {
		return known, nil
	}
	var (
		found               Type
		name, class, folded string
		builtIn, onPath     bool
	)
	err := r.conn.QueryRow(ctx, `
		WITH RECURSIVE up AS (
			SELECT * FROM pg_type WHERE oid = $1::oid UNION ALL SELECT t.* FROM pg_type t JOIN up ON t.oid = up.typbasetype)
		SELECT typname::text, typtype::text, format('%s.%I', typnamespace::regnamespace, typname),
			typnamespace = 'pg_catalog'::regnamespace,
			pg_type_is_visible(oid), CASE WHEN typname = 'citext' THEN lower($2::text) ELSE '' END
		FROM up WHERE typtype <> 'd'`, oid, r.foldProbe).Scan(&name, &class, &found.SQL, &builtIn, &onPath, &folded)
	if err != nil {
		return Type{}, err
	}

	known, isKnown := family.TypeOf(name)
	switch {
	case builtIn && isKnown:
		found.Key = known
		found.SQL = string(known)
	case class == "e":
		found.Key = family.Enum
	case onPath: // off the search path, citext would be compared as text
		found.Key = foldedTypes[folded]
	}
	found.Bytes = builtIn && name == "bytea"
	r.types[oid] = found
	return found, nil
}

// Unify returns the type of a part that has the type earlier, if any, and the type next in another table.
// ok is false if the two could spell a value differently. Of two integers the wider one wins.
func Unify(earlier, next Type) (_ Type, ok bool) {
	if earlier.Key.Integer() && next.Key.Integer() {
		if earlier.Key > next.Key { // int2, int4 and int8 sort by width
			return earlier, true
		}
		return next, true
	}
	return next, earlier.Key == "" || earlier == next
}
