// Package outbox reads and writes stoker.outbox, where admin events wait on their way to Kafka.
//
// An event is posted in the transaction of the change that it announces, so that there is never
// one without the other. The leader then sends it, at least once.
package outbox

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

// Post gives an event its id, time and version, and puts it into the outbox.
func Post(ctx context.Context, c control.Conn, e events.Admin) (id string, err error) {
	e.ID = uuid.NewString()
	e.Timestamp = time.Now().UnixMilli()
	e.SchemaVersion = events.Version
	body, err := e.Encode()
	if err != nil {
		return "", err
	}
	_, err = c.Exec(ctx, `INSERT INTO stoker.outbox (shard_id, event) VALUES ($1, $2)`, e.ShardID, string(body))
	return e.ID, err
}

// Entry is an event as it goes to Kafka.
type Entry struct {
	ID    int64
	Shard string
	Event string
}

// Unsent returns the oldest entries that have not been sent, up to 100.
func Unsent(ctx context.Context, c control.Conn) ([]Entry, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[Entry], `
		SELECT id, shard_id, event FROM stoker.outbox WHERE sent_at IS NULL ORDER BY id LIMIT 100`)
}

// SetSent records that Kafka has an entry.
func SetSent(ctx context.Context, db *control.DB, e Entry) error {
	_, err := db.Write(ctx, `UPDATE stoker.outbox SET sent_at = now() WHERE id = $1`, e.ID)
	return err
}

// CountUnsent returns how many entries wait.
func CountUnsent(ctx context.Context, c control.Conn) (int64, error) {
	var count int64
	err := c.QueryRow(ctx, `SELECT count(*) FROM stoker.outbox WHERE sent_at IS NULL`).Scan(&count)
	return count, err
}

// Recent returns up to limit events, sent or not, newest first.
func Recent(ctx context.Context, c control.Conn, limit int) ([]events.Admin, error) {
	return control.Collect(ctx, c, pgx.RowTo[events.Admin], `SELECT event::jsonb FROM stoker.outbox ORDER BY id DESC LIMIT $1`, limit)
}
