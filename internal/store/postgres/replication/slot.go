package replication

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// slotTimeout bounds the making of a slot, which waits for every open write transaction.
const slotTimeout = time.Minute

// The SQLSTATEs that a slot gives rise to.
const (
	undefinedObject  = "42704"
	duplicateObject  = "42710"
	limitExceeded    = "53400"
	objectInUse      = "55006"
	lockNotAvailable = "55P03"
)

var errNoFreeSlot = config.Problems{{
	Message: "all replication slots are in use: drop one, or raise max_replication_slots and restart Postgres",
}}

func errOpenTransactions(waited time.Duration) error {
	return fmt.Errorf("creating the replication slot waited %v for open transactions: "+
		"end them (see pg_stat_activity) and try again", waited)
}

// Slot is the state of the replication slot.
type Slot struct {
	Exists, Active bool
	Lost           bool   // Postgres has given it up, as when it has removed WAL that the slot needs
	Confirmed      uint64 // the position that capture has acknowledged
	RetainedBytes  int64  // bytes of WAL that it keeps on disk
}

// Usable reports whether the slot can stream. One that is still being made has no position yet.
func (s Slot) Usable() bool { return s.Exists && !s.Lost && s.Confirmed > 0 }

// ReadSlot returns the state of the deployment's slot, which is the zero Slot if there is none.
func ReadSlot(ctx context.Context, conn control.Conn) (Slot, error) {
	var slot Slot
	err := conn.App().QueryRow(ctx, `
		SELECT true, active, coalesce(wal_status = 'lost' OR to_jsonb(s) ->> 'invalidation_reason' IS NOT NULL, false),
			coalesce(confirmed_flush_lsn - '0/0', 0)::bigint,
			coalesce(pg_current_wal_lsn() - restart_lsn, 0)::bigint
		FROM pg_replication_slots s WHERE slot_name = $1::text AND database = current_database()`, conn.Name.Postgres()).
		Scan(&slot.Exists, &slot.Active, &slot.Lost, &slot.Confirmed, &slot.RetainedBytes)
	if errors.Is(err, pgx.ErrNoRows) {
		return slot, nil
	}
	return slot, err
}

// EnsureSlot creates the slot if it is missing or lost. Capture notices the gap by itself (rule slot-gap).
// For a trial it creates only the publication, since a temporary slot belongs to the connection that Open makes.
func EnsureSlot(ctx context.Context, db *control.DB) error {
	slot, err := ReadSlot(ctx, db.Conn)
	if err != nil {
		return err
	}
	if slot.Exists && !slot.Lost {
		return nil
	}

	if slot.Lost {
		if err := DropSlot(ctx, db.Conn); err != nil {
			return err
		}
	}
	if err := db.App().Tx(ctx, func(tx control.Conn) error { return publication.Create(ctx, tx) }); err != nil {
		return err
	}
	if db.Name.Trial() {
		return nil
	}
	return createSlot(ctx, db)
}

// liftTimeouts returns a statement that ends the limits which a database or a role may set on the application's
// work, for the transaction or else for the session. Older versions lack some of them.
func liftTimeouts(forTransaction bool) string {
	return fmt.Sprintf(`SELECT set_config(name, '0', %t) FROM pg_settings WHERE name IN (
		'statement_timeout', 'lock_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout')`, forTransaction)
}

// createSlot goes to the pool itself, since it may take longer than control.Timeout.
func createSlot(ctx context.Context, db *control.DB) error {
	ctx, cancel := context.WithTimeout(ctx, slotTimeout)
	defer cancel()
	err := db.App().Pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		// The two statements are one transaction. The name is a checked identifier.
		create := "SELECT pg_create_logical_replication_slot('" + db.Name.Postgres() + "', 'pgoutput')"
		return conn.Conn().PgConn().Exec(ctx, liftTimeouts(true)+"; "+create).Close()
	})

	switch {
	case control.HasCode(err, duplicateObject): // another process was quicker
		return nil
	case control.HasCode(err, limitExceeded):
		return errNoFreeSlot
	case errors.Is(err, context.DeadlineExceeded):
		return errOpenTransactions(slotTimeout)
	}
	return err
}

// DropSlot ends the slot's connection, if it has one, and drops the slot. A temporary one goes with its connection.
func DropSlot(ctx context.Context, conn control.Conn) error {
	_, err := conn.App().Exec(ctx, `
		SELECT CASE WHEN active_pid IS NULL OR pg_terminate_backend(active_pid, 5000)
			THEN CASE WHEN NOT temporary THEN pg_drop_replication_slot(slot_name) END END
		FROM pg_replication_slots WHERE slot_name = $1::text AND database = current_database()`, conn.Name.Postgres())
	return err
}
