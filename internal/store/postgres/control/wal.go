package control

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// noteFormat is the version of a note's JSON.
const noteFormat = 1

// Emit writes a note to the WAL, and returns its position. Capture reads it when its transaction commits.
func (c Conn) Emit(ctx context.Context, note invalidation.Note) (watermark.Position, error) {
	note.Format = noteFormat

	// Only WAL that is on disk is streamed, so the commit must wait for the disk. It must not wait for a standby.
	var position watermark.Position
	err := c.App().QueryRow(ctx, `
		SELECT (pg_logical_emit_message(true, $1::text, $2::text) - '0/0')::bigint, least(pg_postmaster_start_time(), now())
		FROM set_config('synchronous_commit', 'local', true)`, c.Name.Postgres(), ASCIIJSON(&note)).
		Scan(&position.LSN, &position.ServerStarted)
	return position, err
}

// ParseNote reads what Emit wrote.
func ParseNote(content []byte) (invalidation.Note, error) {
	var note invalidation.Note
	if err := json.Unmarshal(content, &note); err != nil {
		return note, err
	}
	if note.Format != noteFormat {
		return note, fmt.Errorf("format %d is unknown to this release", note.Format)
	}
	return note, nil
}

// SaveConfig stores a new version, within a Change, and tells capture of it.
// Capture sends the flushes once it has taken that version up.
func (c Conn) SaveConfig(ctx context.Context, body *config.Config, flushes []invalidation.Flush) (version int64, err error) {
	err = c.QueryRow(ctx, `
		INSERT INTO stoker.configs (version, body, flushes)
		SELECT coalesce(max(version), 0) + 1, $1::text::jsonb, $2::text::jsonb FROM stoker.configs
		RETURNING version`, JSON(body), JSON(&flushes)).Scan(&version)
	if err != nil {
		return version, err
	}
	_, err = c.Emit(ctx, invalidation.Note{Config: version})
	return version, err
}

// ConfigFlushes returns the flushes that were saved with a version, if there is one.
func (c Conn) ConfigFlushes(ctx context.Context, version int64) (flushes []invalidation.Flush, err error) {
	err = c.QueryRow(ctx, `SELECT (SELECT flushes FROM stoker.configs WHERE version = $1)`, version).Scan(&flushes)
	return flushes, err
}
