package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/core/config"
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
	line     int
	what     string // how a problem names it
	params   int    // how many parameters the SQL around it has
	readsKey bool
}

// noColumnFor is the problem of a query for keys that lacks a part.
func (q userSQL) noColumnFor(draft *draft, part int) config.Problem {
	return config.Problem{Line: q.line, Message: fmt.Sprintf(
		"%s gives no column %q: select one for each part of %s, with AS where the names differ", q.what, draft.Pattern.Parts()[part], draft.Pattern)}
}

// partColumns returns the column that a query for keys has for each part, or nil in its place.
// from is a FROM clause that ends in the user's query q. It returns nothing after adding a problem.
func (c *compiler) partColumns(ctx context.Context, draft *draft, query userSQL, from string) ([]*pgconn.FieldDescription, error) {
	parts := draft.Pattern.Parts()
	if len(parts) == 0 {
		c.problems.Add(query.line, "%s has no use, since the family has one key: remove it", query.what)
		return nil, nil
	}
	columns, err := c.describe(ctx, query, "SELECT q.* FROM "+from)
	if columns == nil {
		return nil, err
	}

	// The only column of a query for a key with one part may have any name.
	if len(parts) == 1 && len(columns) == 1 {
		return []*pgconn.FieldDescription{&columns[0]}, nil
	}
	byPart := make([]*pgconn.FieldDescription, len(parts))
	for part, name := range parts {
		if i := slices.IndexFunc(columns, func(column pgconn.FieldDescription) bool { return column.Name == name }); i >= 0 {
			byPart[part] = &columns[i]
		}
	}
	return byPart, nil
}

// describe returns the columns of a statement around the user's query, without running it.
// It returns nil after adding a problem.
func (c *compiler) describe(ctx context.Context, query userSQL, statement string) ([]pgconn.FieldDescription, error) {
	described, err := c.prepare(ctx, statement)
	switch {
	case err != nil:
		return nil, c.blame(query, err)
	case len(described.ParamOIDs) != query.params:
		c.problems.Add(query.line, "%s must not have parameters such as $1: a query reads a part of the key as key.<part>", query.what)
	case len(described.Fields) == 0:
		c.problems.Add(query.line, "%s selects no column", query.what)
	default:
		return described.Fields, nil
	}
	return nil, nil
}

func (c *compiler) prepare(ctx context.Context, statement string) (described *pgconn.StatementDescription, err error) {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	err = c.db.Pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) (err error) {
		described, err = conn.Conn().PgConn().Prepare(ctx, "", statement, nil)
		return err
	})
	return described, err
}

// refusalOf returns the error of Postgres if that puts the blame on a statement, and otherwise nil.
func refusalOf(err error) *pgconn.PgError {
	if !control.HasCode(err, badSyntaxOrRights, badData, notSupported, badSchema) {
		return nil
	}
	refusal, _ := errors.AsType[*pgconn.PgError](err)
	return refusal
}

// blame turns Postgres's refusal of the user's query into a problem, and returns any other error.
func (c *compiler) blame(query userSQL, err error) error {
	refusal := refusalOf(err)
	if refusal == nil {
		return err
	}
	hint := cmp.Or(refusal.Hint, "Write one SELECT that this role can run.")
	c.problems.Add(query.line, "Postgres refuses %s: %s. %s%s", query.what, refusal.Message, hint, query.typeHint(refusal))
	return nil
}

// typeHint tells of `parts` where the type of one may be the cause.
func (q userSQL) typeHint(refusal *pgconn.PgError) string {
	const noSuchOperator, wrongType = "42883", "42804"
	if !q.readsKey || refusal.Code != noSuchOperator && refusal.Code != wrongType {
		return ""
	}
	return " `parts` sets the type of a part of the key, as in `parts: {id: integer}`."
}
