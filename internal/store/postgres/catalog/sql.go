package catalog

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/family"
)

// The text that this file makes is stored, and is compared when a file is applied again. Any change
// to it, even to a space, makes every family count as changed, and so be flushed.

// valueSQL is how a row of a family's query becomes a value: an expression, and
// the alias that it reads the row by.
type valueSQL struct{ expression, alias string }

var rowAsJSON = valueSQL{expression: `row_to_json("stoker row".*)::text`, alias: `"stoker row"`}

// oneColumn takes a row's only column as the value: as it is if it has bytes, and otherwise as text.
func oneColumn(bytes bool) valueSQL {
	if bytes {
		return valueSQL{expression: `"stoker row".v::bytea`, alias: `"stoker row" (v)`}
	}
	return valueSQL{expression: `"stoker row".v::text`, alias: `"stoker row" (v)`}
}

// subquerySQL is a user's query as the FROM item q. It has lines of its own, since it may end in a comment.
func subquerySQL(query string) string { return "(\n" + query + "\n) AS q" }

// rowsSQL is a FROM item with a row for each element of its parameters, which are arrays of text.
// It has a column for each of names, and the row's position from 1.
func rowsSQL(alias string, names []string, types []keyType) string {
	if len(names) == 0 {
		return `(SELECT 1::bigint AS "stoker position") AS ` + alias
	}

	var arrays, elements, values []string
	for i, kind := range types {
		element := fmt.Sprint("c", i)
		array := fmt.Sprintf("$%d::text[]", i+1)
		value := "u." + element
		if kind.Type == family.Enum {
			// A cast would fail on an unknown label, which should only find no row.
			value = fmt.Sprintf("(SELECT l FROM unnest(enum_range(NULL::%s)) l WHERE l::text = %s)", kind.sql, value)
		} else {
			array += "::" + kind.sql + "[]"
		}

		arrays = append(arrays, array)
		elements = append(elements, element)
		values = append(values, value+" AS "+pgx.Identifier{names[i]}.Sanitize())
	}
	return fmt.Sprintf(`(SELECT %s, u.n AS "stoker position" FROM unnest(%s) WITH ORDINALITY AS u (%s, n) OFFSET 0) AS %s`,
		strings.Join(values, ", "), strings.Join(arrays, ", "), strings.Join(elements, ", "), alias)
}

// keysSQL is the FROM item key, with a row for each key that is asked for.
func keysSQL(draft *draft) string { return rowsSQL("key", draft.Pattern.Parts(), draft.parts) }

// loadSQL runs query once for each key. Unlike "= ANY($1)", that probes only the
// key's own partition. A second row is enough to tell that there are too many.
func loadSQL(draft *draft, query string, value valueSQL) string {
	return fmt.Sprintf("SELECT key.\"stoker position\", found.value FROM %s "+
		"CROSS JOIN LATERAL (SELECT %s FROM (\n%s\n) AS %s LIMIT 2) AS found (value)",
		keysSQL(draft), value.expression, query, value.alias)
}

// partsSQL selects columns of q as text. It leaves out a row in which one is null, since that is no key.
func partsSQL(columns []pgconn.FieldDescription, from string) string {
	var selected, present []string
	for _, column := range columns {
		text := "q." + pgx.Identifier{column.Name}.Sanitize() + "::text"
		selected = append(selected, text)
		present = append(present, text+" IS NOT NULL")
	}
	return "SELECT " + strings.Join(selected, ", ") + " FROM " + from + " WHERE " + strings.Join(present, " AND ")
}
