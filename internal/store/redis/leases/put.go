package leases

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Put stores a value with no lease, so nothing keeps it from being older than the last
// clear. With ifMissing it leaves a present value alone. It reports whether it stored.
// Amend can keep the value for no longer than lifetime from now.
func (s *Store) Put(
	ctx context.Context, layout *topology.Layout, key string, e keystate.Entry, lifetime time.Duration, ifMissing bool,
) (stored bool, err error) {
	// The other holder's copy would replace the value at the next phase.
	if layout.Moving(key) && !ifMissing {
		if err := s.clearer.Clear(ctx, layout, []string{key}); err != nil {
			return false, err
		}
	}

	batch := single(layout, key)
	holder := layout.Holder(layout.Serving(), key)
	err = s.pool.OnData(ctx, layout, holder, func(ctx context.Context, backend shardconn.Backend) (err error) {
		own := []any{e.Value, script.Milliseconds(e.TTL), ifMissing, script.Milliseconds(lifetime)}
		stored, err = batch.run(ctx, backend, script.Put, layout.Epoch, own, []any{layout.FamilyOf(key)}).Bool()
		return err
	})
	return stored, err
}

// Amend gives the value of a key a new time to live on all its holders, and removes it if that is not above 0.
// It returns what the serving holder had.
func (s *Store) Amend(ctx context.Context, layout *topology.Layout, key string, ttl time.Duration) (had keystate.Entry, _ error) {
	sides := []topology.Side{layout.Serving()}
	if layout.Moving(key) {
		sides = []topology.Side{topology.Source, topology.Target} // (rule source-first)
	}
	for _, side := range sides {
		err := s.pool.OnData(ctx, layout, layout.Holder(side, key), func(ctx context.Context, backend shardconn.Backend) error {
			own := []any{max(0, ttl.Milliseconds())}
			reply, err := single(layout, key).run(ctx, backend, script.Amend, layout.Epoch, own, []any{layout.FamilyOf(key)}).Slice()
			if err == nil && side == layout.Serving() {
				had = stateEntries(reply)[0]
			}
			return err
		})
		if err != nil {
			return keystate.Entry{}, err
		}
	}
	return had, nil
}

func single(layout *topology.Layout, key string) sameKind {
	batch := sameKind{Batch: shardpool.Batch{Keys: []string{key}}}
	if hash := layout.Place(key); hash != key {
		batch.hashes = []string{hash}
	}
	return batch
}
