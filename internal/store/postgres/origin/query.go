package origin

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// settings makes a value the same bytes whichever process loads it. They last
// for one transaction, so they also hold through PgBouncer. The last call fails on a replica, to
// which a pooler can lead a connection that began on the primary (rule primary-only).
const settings = `SELECT set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO, YMD', true),
	set_config('IntervalStyle', 'postgres', true), set_config('extra_float_digits', '3', true),
	set_config('bytea_output', 'hex', true), set_config('jit', 'off', true),
	set_config('transaction_read_only', 'on', true), set_config('statement_timeout', $1::bigint::text, true),
	set_config('search_path', coalesce(nullif($2::text, ''), current_setting('search_path')), true),
	set_config('row_security', $3::bool::text, true), CASE WHEN NOT $4::bool THEN pg_current_wal_lsn() END`

// query is one of a family's statements, ready to be run under the settings.
type query struct {
	family *family.Family
	limit  time.Duration // for statement_timeout
	sql    string
	args   []any
	dest   []any // into which each row is scanned

	// underPolicies lets row security hide rows. Otherwise Postgres refuses a query that it would apply to.
	underPolicies bool
	onReplica     bool
}

func (q query) settingArgs() []any {
	return []any{q.limit.Milliseconds(), q.family.SearchPath, q.underPolicies || q.family.IgnoresRowSecurity, q.onReplica}
}

// argsOf makes each column an argument of a query.
func argsOf[T any](columns [][]T) []any {
	args := make([]any, len(columns))
	for i, column := range columns {
		args[i] = column
	}
	return args
}

// run calls onRow after it has scanned each row. It sends the settings and the statement together,
// as one transaction and one round trip.
func (q query) run(ctx context.Context, conn *pgx.Conn, onRow func() error) error {
	var batch pgx.Batch
	batch.Queue(settings, q.settingArgs()...)
	batch.Queue(q.sql, q.args...).Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, q.dest, onRow)
		return err
	})
	err := conn.SendBatch(ctx, &batch).Close()

	// pgx prepares a whole batch before it runs any of it, and so under the role's own search path.
	if q.family.SearchPath != "" && isUnknownName(err) {
		return q.runInSteps(ctx, conn, onRow)
	}
	return err
}

// isUnknownName reports whether Postgres has failed to find a table, a function or another object.
func isUnknownName(err error) bool { return control.HasCode(err, "42P01", "42883", "42704") }

// runInSteps is run with the settings in force before the statement is prepared.
func (q query) runInSteps(ctx context.Context, conn *pgx.Conn, onRow func() error) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, settings, q.settingArgs()...); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, q.sql, q.args...) // rows holds the error
		_, err := pgx.ForEachRow(rows, q.dest, onRow)
		return err
	})
}
