// Package sqltext has the text of the statements that load values and look up keys. That text is stored, and is compared
// when a file is applied again. Any change to it, even to a space, makes every family count as changed, and so be flushed.
package sqltext

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// Value is how a row of a family's query becomes a value, or an element of a list, and the alias that those read the row by.
type Value struct{ expression, element, alias string }

const wholeRow = `row_to_json("stoker row".*)::text`

// RowAsJSON takes a whole row as the value.
var RowAsJSON = Value{expression: wholeRow, element: wholeRow, alias: `"stoker row"`}

// OneColumn takes a row's only column as the value: as it is if it has bytes, and otherwise as text.
func OneColumn(bytes bool) Value {
	value := Value{expression: `"stoker row".v::text`, element: `coalesce(to_json("stoker row".v)::text, 'null')`, alias: `"stoker row" (v)`}
	if bytes {
		value.expression = `"stoker row".v::bytea`
	}
	return value
}

// Subquery is a user's query as the FROM item q. It has lines of its own, since it may end in a comment.
func Subquery(query string) string { return "(\n" + query + "\n) AS q" }

// rowsSQL is a FROM item with a row for each element of its parameters, which are arrays of text.
// It has a column for each of names, and the row's position from 1.
func rowsSQL(alias string, names []string, types []tableinfo.Type) string {
	if len(names) == 0 {
		return `(SELECT 1::bigint AS "stoker position") AS ` + alias
	}

	var arrays, elements, values []string
	for i, kind := range types {
		element := fmt.Sprint("c", i)
		array := fmt.Sprintf("$%d::text[]", i+1)
		value := "u." + element
		if kind.Key == family.Enum {
			// A cast would fail on an unknown label, which should only find no row.
			value = fmt.Sprintf("(SELECT l FROM unnest(enum_range(NULL::%s)) l WHERE l::text = %s)", kind.SQL, value)
		} else {
			array += "::" + kind.SQL + "[]"
		}

		arrays = append(arrays, array)
		elements = append(elements, element)
		values = append(values, value+" AS "+pgx.Identifier{names[i]}.Sanitize())
	}
	return fmt.Sprintf(`(SELECT %s, u.n AS "stoker position" FROM unnest(%s) WITH ORDINALITY AS u (%s, n) OFFSET 0) AS %s`,
		strings.Join(values, ", "), strings.Join(arrays, ", "), strings.Join(elements, ", "), alias)
}

// Lateral is a FROM clause that runs a query for each of the rows of rowsSQL.
func Lateral(alias string, names []string, types []tableinfo.Type, query string) string {
	return rowsSQL(alias, names, types) + " CROSS JOIN LATERAL " + Subquery(query)
}

// Changed is Lateral for a lookup that reads some columns of a table's changed rows.
func Changed(table *tableinfo.Table, columns []string, lookup string) string {
	var types []tableinfo.Type
	for _, name := range columns {
		column, _ := table.Column(name)
		types = append(types, column.Type)
	}
	return Lateral("changed", columns, types, lookup)
}

// Load runs query once for each key. Unlike "= ANY($1)", that probes only the
// key's own partition. A second row is enough to tell that there are too many.
func Load(f *family.Family, parts []tableinfo.Type, query string, value Value) string {
	found := fmt.Sprintf("SELECT %s FROM (\n%s\n) AS %s LIMIT 2", value.expression, query, value.alias)
	if f.List {
		found = listSQL(query, value)
	}
	keys := rowsSQL("key", f.Pattern.Parts(), parts)
	return `SELECT key."stoker position", found.value FROM ` + keys + " CROSS JOIN LATERAL (" + found + ") AS found (value)"
}

// listSQL gives the rows of a query as one JSON array, or two rows if there are too many.
func listSQL(query string, value Value) string {
	return fmt.Sprintf("SELECT unnest(CASE WHEN count(*) > %d THEN ARRAY['', ''] "+
		"ELSE ARRAY['[' || coalesce(string_agg(element, ','), '') || ']'] END) "+
		"FROM (SELECT %s FROM (\n%s\n) AS %s LIMIT %d) AS elements (element)",
		family.MaxListRows, value.element, query, value.alias, family.MaxListRows+1)
}

// Parts selects columns of q as text. It leaves out a row in which one is null, since that is no key.
func Parts(columns []string, from string) string {
	var selected, present []string
	for _, column := range columns {
		text := "q." + pgx.Identifier{column}.Sanitize() + "::text"
		selected = append(selected, text)
		present = append(present, text+" IS NOT NULL")
	}
	return "SELECT " + strings.Join(selected, ", ") + " FROM " + from + " WHERE " + strings.Join(present, " AND ")
}

// Lookup is the statement of a rule whose lookup has the parts of keys in the columns results.
func Lookup(table *tableinfo.Table, changed []string, lookup string, results []string) string {
	return strings.Replace(Parts(results, Changed(table, changed, lookup)), "SELECT", "SELECT DISTINCT", 1)
}
