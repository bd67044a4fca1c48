package control

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
)

const noteFormat = 1

// Emit writes a note to the WAL.
func (c Conn) Emit(ctx context.Context, n invalidation.Note) (p watermark.Position, err error) {
	n.Format = noteFormat
	// Only flushed WAL is decoded, and the flush must not wait for a standby.
	err = c.App().QueryRow(ctx, `
		SELECT (pg_logical_emit_message(true, $1::text, $2::text) - '0/0')::bigint, pg_postmaster_start_time()
		FROM set_config('synchronous_commit', 'local', true)`, c.Name.Postgres(), JSON(&n)).Scan(&p.LSN, &p.ServerStarted)
	return p, err
}

// ParseNote reads what Emit wrote.
func ParseNote(content []byte) (n invalidation.Note, err error) {
	if err = json.Unmarshal(content, &n); err == nil && n.Format != noteFormat {
		err = fmt.Errorf("format %d is unknown to this release", n.Format)
	}
	return n, err
}

// SaveConfig stores a new version, within a Change, and tells capture of it.
func (c Conn) SaveConfig(ctx context.Context, body *config.Config, flushes []invalidation.Flush) (version int64, err error) {
	err = c.QueryRow(ctx, `
		INSERT INTO stoker.configs (version, body, flushes)
		SELECT coalesce(max(version), 0) + 1, $1::text::jsonb, $2::text::jsonb FROM stoker.configs
		RETURNING version`, JSON(body), JSON(&flushes)).Scan(&version)
	if err == nil {
		_, err = c.Emit(ctx, invalidation.Note{Config: version})
	}
	return version, err
}

// ConfigFlushes returns the flushes that were saved with a version, if there is one.
func (c Conn) ConfigFlushes(ctx context.Context, version int64) (flushes []invalidation.Flush, err error) {
	err = c.QueryRow(ctx, `SELECT (SELECT flushes FROM stoker.configs WHERE version = $1)`, version).Scan(&flushes)
	return flushes, err
}
