package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	lookupRows = 1000 // in one query
	maxHeld    = 256
)

var errTooManyKeys = errors.New("it gives more keys than flush_above")

// lookUp adds to b the keys of its changed rows that do not carry them. It
// returns the most lookup rules that any family concerned has, which is 0 if there was nothing to do.
func (s *sender) lookUp(ctx context.Context, b *batch) (depth int, _ error) {
	for t, rows := range b.lookups {
		depth = max(depth, len(slices.DeleteFunc(slices.Clone(t.family.Rules), func(r family.Rule) bool { return r.Lookup == "" })))
		var (
			keys []string
			err  error
		)
		for part := range slices.Chunk(rows, lookupRows) {
			s.lookups.Inc()
			if err = s.origin.Lookup(ctx, t.family, t.rule, columnsOf(part), func(key string) error {
				if keys = append(keys, key); len(keys) > s.states.Current().Config.FlushAbove {
					return errTooManyKeys
				}
				return nil
			}); err != nil {
				break
			}
		}
		switch {
		case err == nil:
			b.keys[t.family.Name] = append(b.keys[t.family.Name], keys...)
		case errors.Is(err, errTooManyKeys) || pgconn.Timeout(err) && ctx.Err() == nil || control.HasCode(err, "") && !control.HasCode(err, "57P", "53300"):
			s.log.Warn("a lookup failed: flushing its family", "family", t.family.Name, "table", t.rule.Table, "error", err)
			b.flushes = append(b.flushes, invalidation.FlushOf(t.family, invalidation.ReasonLookup))
		default:
			return 0, err // Postgres is away, and the changes will be read again
		}
	}
	return depth, nil
}

func columnsOf(rows [][]cell) [][]*string {
	columns := make([][]*string, len(rows[0]))
	for _, row := range rows {
		for i, c := range row {
			if columns[i] = append(columns[i], &c.text); c.null {
				columns[i][len(columns[i])-1] = nil
			}
		}
	}
	return columns
}

// progress is what a batch lets capture claim: a marker, and a position to acknowledge.
type progress struct {
	marker   *transaction
	marked   int64 // the latest time of any marker, in microseconds
	complete uint64
}

func (p progress) and(later progress) progress {
	if later.marker != nil {
		p.marker = later.marker
	}
	return progress{p.marker, max(p.marked, later.marked), max(p.complete, later.complete)}
}

// horizon holds progress back behind lookups.
//
// A lookup sees a later state than its change: an actor is renamed; a Sync begins;
// the actor leaves a film; the lookup no longer finds that film. Only the second
// change clears it, so the Sync's marker must wait until capture has passed all that
// the lookup saw. That change may need a lookup too, once for each further join.
type horizon struct {
	until uint64 // a position after the latest lookup
	depth int
	seen  uint64 // the position of the latest marker
	held  []heldProgress
}

type heldProgress struct {
	progress
	until  uint64
	rounds int
}

// pass takes a batch's progress, once its lookups have moved until. It returns what may be claimed after the batch.
func (h *horizon) pass(p progress) (released progress) {
	if p.marker != nil {
		h.seen = max(h.seen, p.marker.lsn)
	}
	next := heldProgress{p, h.until, h.depth}
	if n := len(h.held); n >= maxHeld || n > 0 && p.marker == nil && h.held[n-1].marker == nil {
		next.progress, h.held = h.held[n-1].and(p), h.held[:n-1]
	}
	h.held = append(h.held, next)
	for i := range h.held {
		if w := &h.held[i]; w.until <= h.seen && w.rounds > 1 {
			w.until, w.rounds = h.until, w.rounds-1
		}
	}
	for len(h.held) > 0 && h.held[0].until <= h.seen {
		released, h.held = released.and(h.held[0].progress), h.held[1:]
	}
	return released
}
