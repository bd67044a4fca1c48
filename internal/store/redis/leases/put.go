package leases

import (
	"context"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Put stores a value with no lease, so nothing keeps it from being older than the last
// clear. With ifMissing it leaves a present value alone. It reports whether it stored.
func (s *Store) Put(
	ctx context.Context, layout *topology.Layout, key string, e keystate.Entry, ifMissing bool,
) (stored bool, err error) {
	// The other holder's copy would replace the value at the next phase.
	if layout.Moving(key) && !ifMissing {
		if err := s.clearer.Clear(ctx, layout, []string{key}); err != nil {
			return false, err
		}
	}

	batch := sameKind{Batch: shardpool.Batch{Keys: []string{key}}}
	if hash := layout.Place(key); hash != key {
		batch.hashes = []string{hash}
	}
	holder := layout.Holder(layout.Serving(), key)
	err = s.pool.OnData(ctx, layout, holder, func(ctx context.Context, backend shardconn.Backend) (err error) {
		own := []any{e.Value, script.Milliseconds(e.TTL), ifMissing}
		stored, err = batch.run(ctx, backend, script.Put, layout.Epoch, own, []any{layout.FamilyOf(key)}).Bool()
		return err
	})
	return stored, err
}
