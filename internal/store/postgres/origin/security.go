package origin

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// RowSecured returns the names of the families with a table whose row security applies to conn's role.
// It leaves out those that say to ignore it.
func RowSecured(ctx context.Context, conn control.Conn, families []*family.Family) ([]string, error) {
	var names, schemas, tables []string
	for _, f := range families {
		for _, rule := range f.Rules {
			if !f.IgnoresRowSecurity {
				names = append(names, f.Name)
				schemas = append(schemas, rule.Table.Schema)
				tables = append(tables, rule.Table.Name)
			}
		}
	}
	if len(names) == 0 {
		return nil, nil
	}

	// The catalog is joined by name, since to_regclass fails for a schema that the role may not use.
	return control.Collect(ctx, conn.App(), pgx.RowTo[string], `
		SELECT DISTINCT r.family FROM unnest($1::text[], $2::text[], $3::text[]) AS r (family, schema, name)
			JOIN pg_namespace n ON n.nspname = r.schema::name JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = r.name::name
		WHERE row_security_active(c.oid) ORDER BY 1`, names, schemas, tables)
}
