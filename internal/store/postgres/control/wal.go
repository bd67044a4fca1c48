package control

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const noteFormat = 1

// Note is a message to capture, which reaches it through the WAL in the order of
// commits. Capture answers every note with a marker; an empty one asks for no more.
type Note struct {
	Format int      `json:"format"`
	Keys   []string `json:"keys,omitempty"`
	Flush  []Flush  `json:"flush,omitempty"`
	Config int64    `json:"config,omitempty"` // the version to use from here on
}

// Flush asks for every key of a family to be cleared.
type Flush struct {
	Family  string `json:"family"`
	Pattern string `json:"pattern"`
	Types   string `json:"types,omitempty"`
	Reason  Reason `json:"reason"`
}

// Reason is why a family is flushed. It is a label of a metric, so there are few.
type Reason string

// The reasons for a flush.
const (
	ReasonRequested  Reason = "requested"
	ReasonConfig     Reason = "config_changed"
	ReasonRemoved    Reason = "family_removed"
	ReasonTruncate   Reason = "truncate"
	ReasonRule       Reason = "flush_rule"
	ReasonUnknownKey Reason = "unknown_key"
	ReasonSlotGap    Reason = "slot_gap"
	ReasonKafkaGap   Reason = "kafka_gap"
	ReasonLarge      Reason = "large_transaction"
	ReasonLookup     Reason = "lookup_failed"
	ReasonDDL        Reason = "table_changed"
	ReasonSnapshot   Reason = "snapshot"
	ReasonBacklog    Reason = "backlog"
	ReasonUnreadable Reason = "unreadable_message"
)

// Known returns r if it is one of the constants, and ReasonRequested for another producer's.
func (r Reason) Known() Reason {
	switch r {
	case ReasonConfig, ReasonRemoved, ReasonTruncate, ReasonRule, ReasonUnknownKey, ReasonSlotGap, ReasonKafkaGap, ReasonBacklog, ReasonUnreadable,
		ReasonLarge, ReasonLookup, ReasonDDL, ReasonSnapshot:
		return r
	}
	return ReasonRequested
}

// FlushOf returns the Flush of one family.
func FlushOf(f *family.Family, reason Reason) Flush {
	return Flush{f.Name, f.Pattern.String(), f.TypeList(), reason}
}

// FlushAll returns a Flush for each family of c.
func FlushAll(c *config.Config, reason Reason) []Flush {
	var flushes []Flush
	for _, f := range c.Families.All() {
		flushes = append(flushes, FlushOf(f, reason))
	}
	return flushes
}

// Position is the place of a note in the WAL.
type Position struct {
	LSN     uint64
	started time.Time // when Postgres did
}

// Reached reports whether w covers every commit made before the note was written. A
// watermark from before Postgres started does not count: a restore may have set the WAL back.
func (p Position) Reached(w shards.Watermark) bool {
	return w.LSN >= p.LSN && w.Time.UnixMilli() >= p.started.UnixMilli()
}

// Emit writes a note to the WAL.
func (c Conn) Emit(ctx context.Context, n Note) (p Position, err error) {
	n.Format = noteFormat
	// Only flushed WAL is decoded, and the flush must not wait for a standby.
	err = c.App().QueryRow(ctx, `
		SELECT (pg_logical_emit_message(true, $1::text, $2::text) - '0/0')::bigint, pg_postmaster_start_time()
		FROM set_config('synchronous_commit', 'local', true)`, c.Name.Postgres(), JSON(&n)).Scan(&p.LSN, &p.started)
	return p, err
}

// ParseNote reads what Emit wrote.
func ParseNote(content []byte) (n Note, err error) {
	if err = json.Unmarshal(content, &n); err == nil && n.Format != noteFormat {
		err = fmt.Errorf("format %d is unknown to this release", n.Format)
	}
	return n, err
}

// SaveConfig stores a new version, within a Change, and tells capture of it.
func (c Conn) SaveConfig(ctx context.Context, body *config.Config, flushes []Flush) (version int64, err error) {
	err = c.QueryRow(ctx, `
		INSERT INTO stoker.configs (version, body, flushes)
		SELECT coalesce(max(version), 0) + 1, $1::text::jsonb, $2::text::jsonb FROM stoker.configs
		RETURNING version`, JSON(body), JSON(&flushes)).Scan(&version)
	if err == nil {
		_, err = c.Emit(ctx, Note{Config: version})
	}
	return version, err
}

// ConfigFlushes returns the flushes that were saved with a version, if there is one.
func (c Conn) ConfigFlushes(ctx context.Context, version int64) (flushes []Flush, err error) {
	err = c.QueryRow(ctx, `SELECT (SELECT flushes FROM stoker.configs WHERE version = $1)`, version).Scan(&flushes)
	return flushes, err
}
