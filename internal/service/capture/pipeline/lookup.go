package pipeline

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// lookupRows bounds the changed rows in one query.
const lookupRows = 1000

var errTooManyKeys = errors.New("it gives more keys than flush_above")

// lookUpAll adds to a batch the keys of the rows that do not carry them, and tells the horizon how far the lookups saw.
func (s *Sender) lookUpAll(ctx context.Context, batch *change.Batch) error {
	if len(batch.Lookups) == 0 {
		return nil
	}

	depth := 0
	for target, rows := range batch.Lookups {
		depth = max(depth, target.LookupDepth())
		cause := target.Cause()

		keys, err := s.lookUp(ctx, target, rows)
		switch {
		case err == nil:
			batch.Keys[cause] = append(batch.Keys[cause], keys...)
		case lookupAtFault(ctx, err):
			s.parts.Log.Warn("a lookup failed: flushing its family", "family", cause.Family, "table", target.Rule.Table, "error", err)
			flush := invalidation.FlushOf(target.Family, invalidation.ReasonLookup)
			batch.Flushes = append(batch.Flushes, flush)
			batch.Blame(flush, cause)
		default:
			return err // Postgres is away, and the next session will read the changes again
		}
	}

	// A note lies after all that the lookups saw, and the stream is sure to bring it.
	after, err := s.parts.DB.Emit(ctx, invalidation.Note{})
	if err != nil {
		return err
	}
	s.horizon.LookedUp(after.LSN, depth)
	return nil
}

// lookUp returns the keys that one rule finds for some rows.
func (s *Sender) lookUp(ctx context.Context, target change.Target, rows [][]change.Cell) ([]string, error) {
	var keys []string
	found := func(key string) error {
		keys = append(keys, key)
		if len(keys) > s.parts.States.Current().Config.FlushAbove {
			return errTooManyKeys
		}
		return nil
	}

	for chunk := range slices.Chunk(rows, lookupRows) {
		s.parts.Lookups.Inc()
		if err := s.parts.Origin.Lookup(ctx, target.Family, target.Rule, change.ByColumn(chunk), found); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// lookupAtFault reports whether the lookup itself is the cause of err. Trying
// it again would keep every later invalidation waiting, so a flush replaces it.
func lookupAtFault(ctx context.Context, err error) bool {
	const (
		anyCode            = ""
		serverGoingAway    = "57P"
		tooManyConnections = "53300"
	)
	tooSlow := pgconn.Timeout(err) && ctx.Err() == nil
	refused := control.HasCode(err, anyCode) && !control.HasCode(err, serverGoingAway, tooManyConnections)
	return errors.Is(err, errTooManyKeys) || tooSlow || refused
}
