// Package answers lets the admin service ask the capturing process what it remembers of a key. The two do not know each
// other's addresses, so the question goes through the WAL, and the answer through the table stoker.answers.
package answers

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// pollInterval is how often Ask looks for its answer.
const pollInterval = 10 * time.Millisecond

// Ask returns the trace of the key's last invalidation, or nil if the capturing process remembers none. It waits until ctx ends.
func Ask(ctx context.Context, conn control.Conn, question invalidation.Question) (*direct.Trace, error) {
	question.ID = rand.Text()
	if _, err := conn.Emit(ctx, invalidation.Note{Question: &question}); err != nil {
		return nil, err
	}

	for loop.Sleep(ctx, pollInterval) {
		var trace *direct.Trace
		err := conn.QueryRow(ctx, `SELECT trace FROM stoker.answers WHERE id = $1`, question.ID).Scan(&trace)
		if !errors.Is(err, pgx.ErrNoRows) {
			return trace, err
		}
	}
	return nil, ctx.Err()
}

// Give stores the answer to a question, and removes those that nobody can be waiting for.
func Give(ctx context.Context, db *control.DB, question invalidation.Question, trace *direct.Trace) error {
	_, err := db.Write(ctx, `
		WITH old AS (DELETE FROM stoker.answers WHERE at < now() - interval '1 minute')
		INSERT INTO stoker.answers (id, trace) VALUES (left($1, 64), $2::text::jsonb) ON CONFLICT DO NOTHING`,
		question.ID, control.JSON(trace))
	return err
}
