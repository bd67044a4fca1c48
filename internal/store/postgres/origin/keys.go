package origin

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/core/family"
)

const (
	// lookupTimeout is short because every invalidation waits behind a lookup.
	lookupTimeout = 5 * time.Second
	hotTimeout    = 5 * time.Minute
)

// Hot runs f's hot query and visits its keys, hottest first. Rows that spell no key are passed over.
func (o *Origin) Hot(ctx context.Context, f *family.Family, visit func(key string) error) error {
	return o.listKeys(ctx, query{family: f, limit: hotTimeout, sql: f.Hot, underPolicies: true}, len(f.Types), f.Key, visit)
}

// Lookup is Hot for a rule's lookup, given the values of each of its columns. It visits groups if the family has them.
func (o *Origin) Lookup(
	ctx context.Context, f *family.Family, rule *family.Rule, columns [][]*string, visit func(key string) error,
) error {
	lookup := query{family: f, limit: lookupTimeout, sql: rule.Lookup, args: argsOf(columns)}
	return o.listKeys(ctx, lookup, len(f.BoundParts()), f.Bound, visit)
}

// Try has Postgres check each of a family's queries, and runs none. It waits only briefly for a lock.
func (o *Origin) Try(ctx context.Context, f *family.Family) error {
	statements := []string{f.Load, f.Hot}
	for _, rule := range f.Rules {
		statements = append(statements, rule.Lookup)
	}

	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	return pgx.BeginFunc(ctx, o.pool, func(tx pgx.Tx) error {
		trial := query{family: f, limit: queryTimeout, underPolicies: true}
		if _, err := tx.Exec(ctx, settings+`, set_config('lock_timeout', '200ms', true)`, trial.settingArgs()...); err != nil {
			return err
		}
		for _, sql := range slices.DeleteFunc(statements, func(sql string) bool { return sql == "" }) {
			if _, err := tx.Conn().PgConn().Prepare(ctx, "", sql, nil); err != nil {
				return err
			}
		}
		return nil
	})
}

// listKeys runs a query whose rows are so many parts of keys, on the primary.
func (o *Origin) listKeys(
	ctx context.Context, q query, width int, spell func(parts ...string) (string, error), visit func(key string) error,
) error {
	// Postgres has the limit too, but not yet while the statement is being prepared, which can wait for a lock.
	ctx, cancel := context.WithTimeout(ctx, q.limit+time.Second)
	defer cancel()

	parts := make([]string, width)
	q.dest = make([]any, len(parts))
	for i := range parts {
		q.dest[i] = &parts[i]
	}

	return o.pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		return q.run(ctx, conn.Conn(), func() error {
			if key, err := spell(parts...); err == nil {
				return visit(key)
			}
			return nil
		})
	})
}
