package admindb

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// BlockedDump names roles that may be there to run pg_dump, which fails as a whole if it cannot read Stoker's schema.
type BlockedDump struct {
	roles  []string // quoted where they must be
	schema string
}

// ReadBlockedDump looks for up to 5 roles that log in, read every other table, write none and cannot
// enter Stoker's schema. It returns nil if there is none.
func ReadBlockedDump(ctx context.Context, c control.Conn) (*BlockedDump, error) {
	roles, err := control.Collect(ctx, c, pgx.RowTo[string], `
		WITH others AS MATERIALIZED (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE c.relkind = 'r' AND n.nspname !~ '^(pg_|information_schema$|stoker($|_))')
		SELECT quote_ident(rolname) FROM pg_roles r
		WHERE rolcanlogin AND NOT has_schema_privilege(r.oid, $1::text, 'USAGE') AND EXISTS (SELECT FROM others)
			AND NOT EXISTS (SELECT FROM others t
				WHERE NOT has_table_privilege(r.oid, t.oid, 'SELECT') OR has_table_privilege(r.oid, t.oid, 'INSERT'))
		ORDER BY rolname LIMIT 5`, c.Name.Postgres())
	if err != nil || len(roles) == 0 {
		return nil, err
	}
	return &BlockedDump{roles: roles, schema: c.Name.Postgres()}, nil
}

// Found says what is wrong.
func (b BlockedDump) Found() string {
	return fmt.Sprintf("pg_dump as %s cannot read schema %s", strings.Join(b.roles, " or "), b.schema)
}

// Fix says what to do about it.
func (b BlockedDump) Fix() string {
	return fmt.Sprintf("pass it --exclude-schema=%s, or run GRANT pg_read_all_data TO %s;", b.schema, strings.Join(b.roles, ", "))
}
