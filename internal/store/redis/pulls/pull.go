// Package pulls moves plain keys from shard to shard. They have no other copy, so each is restored before it is deleted.
//
// Read pull.go first, which serves a move's drain. prefix.go moves all keys of a prefix, and restore.go those of a parked range.
package pulls

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

const (
	permitTTL = 30 * time.Second
	// exportBytes ends a batch of dumps. One key is never split.
	exportBytes = 4 << 20
	// maxMovedBytes is the size of the biggest key that can be moved.
	maxMovedBytes = 64 << 20
	// maxMovedTTL, in milliseconds, keeps a key's end from overflowing. It is some 100,000 years.
	maxMovedTTL = 1 << 52
	// maxIdleRounds bounds the rounds in which no key of a batch gets further.
	maxIdleRounds = 4
)

// Puller is safe for concurrent use.
type Puller struct {
	pool     *shardpool.Pool
	prefixes prefixPulls
}

// New returns a Puller between the shards of pool.
func New(pool *shardpool.Pool) *Puller { return &Puller{pool: pool} }

// route is a key's two holders.
type route struct{ source, target topology.Node }

func routeOf(layout *topology.Layout, key string) route {
	return route{source: layout.Holder(topology.Source, key), target: layout.Holder(topology.Target, key)}
}

// movingKeys returns, by route, those of keys that have two holders.
func movingKeys(layout *topology.Layout, keys []string) map[route][]string {
	byRoute := map[route][]string{}
	for _, key := range keys {
		r := routeOf(layout, key)
		if r.source != r.target {
			byRoute[r] = append(byRoute[r], key)
		}
	}
	return byRoute
}

// Pull moves plain keys from their source to their target, with their type and end. layout must be draining. It returns
// how many it moved. After it has returned nil, a key may be used at its target for the rest of the epoch.
//
// The steps are: take a permit at the target; dump at the source; restore if the permit is
// still valid; delete at the source; void the permit. Without the permit: one process dumps a
// login and pauses; another moves it; the user logs out; the first restores it.
func (p *Puller) Pull(ctx context.Context, layout *topology.Layout, keys []string) (moved int, _ error) {
	for r, keys := range movingKeys(layout, keys) {
		count, err := p.pullRoute(ctx, layout, r, keys)
		moved += count
		if err != nil {
			return moved, err
		}
	}
	return moved, nil
}

// PullAll is Pull on all routes at once. It returns the way to ask for a key's error.
func (p *Puller) PullAll(ctx context.Context, layout *topology.Layout, keys []string) (errorOf func(key string) error) {
	byRoute := movingKeys(layout, keys)
	failed := shardconn.Each(slices.Collect(maps.Keys(byRoute)), func(r route) error {
		_, err := p.pullRoute(ctx, layout, r, byRoute[r])
		return err
	})
	return func(key string) error { return failed[routeOf(layout, key)] }
}

func (p *Puller) pullRoute(ctx context.Context, layout *topology.Layout, holders route, keys []string) (moved int, _ error) {
	distinct := slices.Compact(slices.Sorted(slices.Values(keys)))
	for batch := range slices.Chunk(distinct, shardconn.BatchKeys) {
		count, err := p.pullBatch(ctx, layout, holders, batch)
		moved += count
		if err != nil {
			return moved, err
		}
	}
	return moved, nil
}

// pullBatch transfers keys until none is left at the source, and then voids their permits.
func (p *Puller) pullBatch(ctx context.Context, layout *topology.Layout, holders route, batch []string) (moved int, _ error) {
	left := batch
	idleRounds := 0
	for {
		atSource, err := p.run(ctx, layout, holders.source, script.Probe, left).BoolSlice()
		if err != nil {
			return moved, err
		}
		left = chosen(left, atSource)
		if len(left) == 0 {
			break
		}

		count, err := p.transfer(ctx, layout, holders, left)
		moved += count
		if err != nil {
			return moved, err
		}
		if count == 0 {
			idleRounds++
		}
		if idleRounds > maxIdleRounds {
			return moved, shardconn.Explain(holders.target, errors.New("it keeps losing the permits of keys that move to it"))
		}
	}

	// This covers keys that were not at the source too: they may have left it just now.
	return moved, p.run(ctx, layout, holders.target, script.Void, batch).Err()
}

// transfer moves the first keys, as many as fit in exportBytes.
func (p *Puller) transfer(ctx context.Context, layout *topology.Layout, holders route, keys []string) (moved int, _ error) {
	permit := rand.Text()
	granted, err := p.run(ctx, layout, holders.target, script.Permit, keys, permit, script.Milliseconds(permitTTL)).StringSlice()
	if err != nil {
		return 0, err
	}
	grantedAt, _ := strconv.ParseInt(granted[0], 10, 64)
	permits := granted[1:]

	exported, err := p.run(ctx, layout, holders.source, script.Export, keys, exportBytes, maxMovedBytes).StringSlice()
	if err != nil {
		return 0, err
	}
	keys = keys[:len(exported)/2]

	var args []any
	for i := range keys {
		dump := exported[2*i]
		ttl, _ := strconv.ParseInt(exported[2*i+1], 10, 64)
		args = append(args, permits[i], dump, endAtTarget(grantedAt, ttl))
	}
	imported, err := p.run(ctx, layout, holders.target, script.Import, keys, args...).BoolSlice()
	if err != nil {
		return 0, err
	}
	return p.run(ctx, layout, holders.source, script.Remove, chosen(keys, imported)).Int()
}

// endAtTarget returns when a key with the given PTTL ends by the target's clock, or 0 for never. It
// counts from the permit, which came before the dump, so a pause can shorten a key's life but not lengthen it.
func endAtTarget(grantedAt, ttl int64) int64 {
	const noEnd = -1
	if ttl == noEnd {
		return 0
	}
	return grantedAt + min(max(ttl, 0), maxMovedTTL)
}

// DeleteUnmoved deletes a key that cannot be pulled, so that a user can still log out, and an
// operator get rid of the key. It returns 1 if the key was there. Unless the error is ErrInDoubt, the target is as it was.
func (p *Puller) DeleteUnmoved(ctx context.Context, layout *topology.Layout, key string) (int64, error) {
	holders := routeOf(layout, key)
	atSource, err := p.run(ctx, layout, holders.source, script.Remove, []string{key}).Int64()
	if err != nil {
		return 0, err
	}
	atTarget, err := p.deleteAtTarget(ctx, layout, holders.target, []string{key})
	if err != nil {
		return 0, fmt.Errorf("%w: %w", shardconn.ErrInDoubt, err)
	}
	return max(atSource, atTarget), nil
}

// deleteAtTarget voids the permits first, or a pull that has its dump could restore a key afterwards.
func (p *Puller) deleteAtTarget(
	ctx context.Context, layout *topology.Layout, target topology.Node, keys []string,
) (int64, error) {
	if err := p.run(ctx, layout, target, script.Void, keys).Err(); err != nil {
		return 0, err
	}
	return p.run(ctx, layout, target, script.Remove, keys).Int64()
}

// run calls a script over n's data connections, under layout's epoch.
func (p *Puller) run(
	ctx context.Context, layout *topology.Layout, n topology.Node, code *script.Script, keys []string, args ...any,
) *redis.Cmd {
	var reply any
	err := p.pool.OnData(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
		reply, err = backend.Run(ctx, code, layout.Epoch, keys, args...).Result()
		return err
	})
	return redis.NewCmdResult(reply, err)
}

// chosen returns the keys for which a script has replied true.
func chosen(keys []string, replies []bool) (picked []string) {
	for i, yes := range replies {
		if yes {
			picked = append(picked, keys[i])
		}
	}
	return picked
}
