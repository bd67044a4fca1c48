package replication

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// createTemporarySlot makes a slot that Postgres drops when conn ends, so that a killed trial holds no WAL. After a
// broken connection the next slot begins ahead of capture's record, which is a gap like any other (rule slot-gap).
func createTemporarySlot(ctx context.Context, conn *pgconn.PgConn, name string) error {
	// While it waits for open transactions, Postgres does not notice that its client has died. So it must give up by itself.
	const patience = control.Timeout / 2
	if err := conn.Exec(ctx, fmt.Sprintf("SET lock_timeout = %d", patience.Milliseconds())).Close(); err != nil {
		return err
	}

	options := pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "NOEXPORT_SNAPSHOT"}
	_, err := pglogrepl.CreateReplicationSlot(ctx, conn, name, "pgoutput", options)
	switch {
	case control.HasCode(err, limitExceeded):
		return errNoFreeSlot
	case control.HasCode(err, lockNotAvailable), errors.Is(err, context.DeadlineExceeded):
		return errOpenTransactions(patience)
	case err != nil:
		return err
	}
	return conn.Exec(ctx, "SET lock_timeout = 0").Close()
}
