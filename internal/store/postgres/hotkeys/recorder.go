// Package hotkeys keeps the table stoker.hot_keys, which lists the keys that are worth warming when their
// range moves. Clients write it (recorder.go, read it first), and the services read and prune it (table.go),
// and keep a copy of its top (copy.go).
//
// A key's score is the base-2 logarithm of its reads, plus the hours since 1970. A read is thus worth half
// as much as one made an hour later, and no row has to be rewritten as time passes.
package hotkeys

import (
	"context"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Recorder is a heat.Buffer that can be saved to the table. The zero Recorder is ready for use.
type Recorder struct{ heat.Buffer }

// Save writes one batch to a table that should have at most limit keys. all is as for heat.Share.
// A batch that cannot be written is lost.
func (r *Recorder) Save(ctx context.Context, db *control.DB, layout *topology.Layout, all, limit int) error {
	batch := r.Take(all)
	if len(batch) == 0 || limit == 0 {
		return nil
	}

	keys := slices.Sorted(maps.Keys(batch)) // all clients lock rows in one order
	positions := make([]int64, len(keys))
	reads := make([]int32, len(keys))
	for i, key := range keys {
		positions[i] = int64(layout.Position(key))
		reads[i] = batch[key]
	}

	// Prune keeps the limit, and the WHERE clause bounds the table while no controller runs.
	// The update adds the reads that two scores stand for, without leaving their logarithms.
	_, err := db.Write(ctx, `
		INSERT INTO stoker.hot_keys AS h
		SELECT key, position, ln(reads) / ln(2) + extract(epoch FROM now())::float8 / 3600
		FROM unnest($1::text[], $2::bigint[], $3::int[]) AS u (key, position, reads)
		WHERE (SELECT reltuples FROM pg_class WHERE oid = 'stoker.hot_keys'::regclass) < 2 * $4::bigint + 100000
		ON CONFLICT (key) DO UPDATE SET position = excluded.position, score = greatest(h.score, excluded.score)
			+ ln(1 + power(2, -least(abs(h.score - excluded.score), 50))) / ln(2)`,
		keys, positions, reads, limit)
	return err
}
