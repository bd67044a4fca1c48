package publication

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// The kinds of family.Definition.
const (
	View     = "view"
	Function = "function"
)

// versionsSQL gives an empty text for what is gone. It has the xmin of a definition, so that one which is replaced and then put back is noticed too.
// A view follows a column that is renamed, and rules do not, so the names of all that it reads count.
// A query finds a function by its name, so all overloads count.
const versionsSQL = `
	SELECT array_agg(coalesce(md5(CASE kind WHEN 'view' THEN (
			SELECT concat_ws(' ', r.xmin, c.relnamespace::regnamespace, c.relname, (
				SELECT string_agg(concat_ws(' ', t.relnamespace::regnamespace, t.relname, a.attname), ' ' ORDER BY t.oid, a.attnum)
				FROM pg_depend d JOIN pg_class t ON d.refclassid = 'pg_class'::regclass AND t.oid = d.refobjid
					LEFT JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum = d.refobjsubid
				WHERE d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid))
			FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class WHERE c.oid = asked.oid AND r.rulename = '_RETURN')
		ELSE (SELECT string_agg(concat_ws(' ', o.xmin, o.oid, o.pronamespace::regnamespace), ' ' ORDER BY o.oid)
			FROM pg_proc p JOIN pg_proc o USING (proname, pronamespace) WHERE p.oid = asked.oid) END), '') ORDER BY n)
	FROM unnest($1::text[], $2::oid[]) WITH ORDINALITY AS asked (kind, oid, n)`

// WithVersions returns the definitions, each with the version that it has now. It takes no lock.
// queryRow is that of a connection or a transaction in the application's database.
func WithVersions[Row pgx.Row](
	ctx context.Context, queryRow func(context.Context, string, ...any) Row, definitions []family.Definition,
) ([]family.Definition, error) {
	if len(definitions) == 0 {
		return nil, nil
	}
	var kinds []string
	var oids []uint32
	for _, definition := range definitions {
		kinds = append(kinds, definition.Kind)
		oids = append(oids, definition.OID)
	}
	var versions []string
	if err := queryRow(ctx, versionsSQL, kinds, oids).Scan(&versions); err != nil {
		return nil, err
	}

	present := slices.Clone(definitions)
	for i := range present {
		present[i].Version = versions[i]
	}
	return present, nil
}

// addDefinitions adds a Shape for each view and function of the families, which has only its version.
func (s Shapes) addDefinitions(ctx context.Context, conn control.Conn, families []*family.Family) error {
	var all []family.Definition
	for _, f := range families {
		all = append(all, f.Definitions...)
	}
	present, err := WithVersions(ctx, conn.QueryRow, all)
	for _, definition := range present {
		s[nameOf(definition)] = Shape{Definition: definition.Version}
	}
	return err
}

// nameOf has no dot, and so is no table's name.
func nameOf(definition family.Definition) string {
	return fmt.Sprint(definition.Kind, " ", definition.OID)
}

// Replaced names a view or a function that has changed since f's rules were derived, or is "".
func (s Shapes) Replaced(f *family.Family) string {
	for _, definition := range f.Definitions {
		// Rule same-definitions: a family is not cached while a view or a function differs from the one that its rules are from.
		// Without it: a view is replaced by one that joins another table; no rule names that table, and its changes clear nothing.
		if s[nameOf(definition)].Definition != definition.Version {
			return definition.Kind + " " + definition.Name
		}
	}
	return ""
}
