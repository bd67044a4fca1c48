package replication

import (
	"context"
	"errors"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// dropLeftoverSQL drops the slot $1 of this database if nothing reads it, it is before the position $2, and the
// server has the system identifier $3. It spares a slot that Postgres keeps in step with the primary's.
const dropLeftoverSQL = `
	SELECT count(pg_drop_replication_slot(slot_name)::text) > 0 FROM pg_replication_slots s, pg_control_system()
	WHERE slot_name = $1::text AND database = current_database() AND NOT active AND confirmed_flush_lsn - '0/0' <= $2::bigint
		AND system_identifier = $3::bigint AND NOT (pg_is_in_recovery() AND coalesce((to_jsonb(s) ->> 'synced')::boolean, false))`

func systemIdentifier(ctx context.Context, db *control.DB) (id int64, err error) {
	err = db.QueryRow(ctx, `SELECT system_identifier FROM pg_control_system()`).Scan(&id)
	return id, err
}

// DropIdleSlot drops the slot unless it is being read. One that an earlier incarnation has left may never be readable again,
// since a standby does not keep the rows of the catalog that its slots need.
func DropIdleSlot(ctx context.Context, db *control.DB) error {
	system, err := systemIdentifier(ctx, db)
	if err != nil {
		return err
	}
	_, err = db.App().Exec(ctx, dropLeftoverSQL, db.Name.Postgres(), int64(math.MaxInt64), system)
	return err
}

// DropLeftoverSlots drops the slots from before a position on the standbys among the URL's hosts, and returns those hosts. A former
// primary has such a slot, which would retain its WAL for ever. A host that cannot be reached is passed over.
func DropLeftoverSlots(ctx context.Context, db *control.DB, before uint64) (droppedOn []string, _ error) {
	hosts := db.App().PerHost()
	if len(hosts) == 1 || before == 0 {
		return nil, nil
	}
	system, failures := systemIdentifier(ctx, db)
	if failures != nil {
		return nil, failures
	}
	for _, host := range hosts {
		dropped, err := dropLeftoverOn(ctx, host, db.Name.Postgres(), before, system)
		failures = errors.Join(failures, err)
		if dropped {
			droppedOn = append(droppedOn, host.Host)
		}
	}
	return droppedOn, failures
}

func dropLeftoverOn(ctx context.Context, host *pgx.ConnConfig, slot string, before uint64, system int64) (dropped bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	conn, unreachable := pgx.ConnectConfig(ctx, host)
	if unreachable != nil {
		return false, nil //nolint:nilerr // a server that is down retains no more WAL
	}
	defer func() { _ = conn.Close(ctx) }()

	err = conn.QueryRow(ctx, dropLeftoverSQL+` AND pg_is_in_recovery()`, slot, before, system).Scan(&dropped)
	return dropped, err
}
