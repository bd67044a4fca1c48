package catalog

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// The classes of SQLSTATE that put the blame on a statement.
const (
	badSyntaxOrRights = "42"
	badData           = "22"
	notSupported      = "0A"
	badSchema         = "3F"
)

// userSQL is a query that the user wrote.
type userSQL struct {
	line   int
	what   string // how a problem names it
	params int    // how many parameters the SQL around it has
}

// selectParts returns a query for the parts of keys, as text, and the column that each part comes from.
// from is a FROM clause that ends in the user's query q. It returns nothing after adding a problem.
func (c *compiler) selectParts(
	ctx context.Context, draft *draft, query userSQL, from string,
) (string, []pgconn.FieldDescription, error) {
	parts := draft.Pattern.Parts()
	if len(parts) == 0 {
		c.problems.Add(query.line, "%s has no use, since the family has one key: remove it", query.what)
		return "", nil, nil
	}
	columns, err := c.describe(ctx, query, "SELECT q.* FROM "+from)
	if columns == nil {
		return "", nil, err
	}

	// The only column of a query for a key with one part may have any name.
	if len(parts) == 1 && len(columns) == 1 {
		return partsSQL(columns, from), columns, nil
	}

	var used []pgconn.FieldDescription
	for _, part := range parts {
		i := slices.IndexFunc(columns, func(column pgconn.FieldDescription) bool { return column.Name == part })
		if i < 0 {
			c.problems.Add(query.line, "%s gives no column %q: select one for each part of %s, with AS where the names differ",
				query.what, part, draft.Pattern)
			return "", nil, nil
		}
		used = append(used, columns[i])
	}
	return partsSQL(used, from), used, nil
}

// describe returns the columns of a statement around the user's query, without running it.
// It returns nil after adding a problem.
func (c *compiler) describe(ctx context.Context, query userSQL, statement string) (columns []pgconn.FieldDescription, err error) {
	err = c.tryUserSQL(ctx, query, func(ctx context.Context, conn *pgx.Conn) error {
		described, err := conn.PgConn().Prepare(ctx, "", statement, nil)
		if err != nil {
			return err
		}

		switch {
		case len(described.ParamOIDs) != query.params:
			c.problems.Add(query.line, "%s must not have parameters such as $1: a query reads a part of the key as key.<part>",
				query.what)
		case len(described.Fields) == 0:
			c.problems.Add(query.line, "%s selects no column", query.what)
		default:
			columns = described.Fields
		}
		return nil
	})
	return columns, err
}

// tryUserSQL runs do on a connection, and turns Postgres's refusal of the user's query into a problem.
func (c *compiler) tryUserSQL(ctx context.Context, query userSQL, do func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	err := c.db.Pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error { return do(ctx, conn.Conn()) })

	refusal, refused := errors.AsType[*pgconn.PgError](err)
	if !refused || !control.HasCode(err, badSyntaxOrRights, badData, notSupported, badSchema) {
		return err
	}
	hint := cmp.Or(refusal.Hint, "Write one SELECT that this role can run.")
	c.problems.Add(query.line, "Postgres refuses %s: %s. %s", query.what, refusal.Message, hint)
	return nil
}
