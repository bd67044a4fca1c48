package repairs

import (
	"context"
	"strconv"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/pulls"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// salvageBytes ends a batch of dumps. One key is never split.
const salvageBytes = 4 << 20

// Shut ends the trust in a server that has been forced out. One that refuses writes refuses those of proxies too, so that is no error.
func (r *Repairer) Shut(ctx context.Context, layout *topology.Layout, n topology.Node) error {
	work := r.begin(layout, n)
	defer work.hangUp()
	err := work.step(ctx, func(ctx context.Context, backend shardconn.Backend) error {
		return backend.Run(ctx, script.Shut, layout.Epoch, nil).Err()
	})
	if shardconn.Answered(err) {
		return nil
	}
	return err
}

// Salvage passes take the keys that match, in batches. It fails unless n's address leads to server, as a report names it.
func (r *Repairer) Salvage(
	ctx context.Context, layout *topology.Layout, n topology.Node, server string,
	match func(key string) bool, take func([]pulls.Dump) error,
) error {
	work := r.begin(layout, n)
	defer work.hangUp()
	page := func(cursor uint64) ([]string, uint64, error) {
		return work.backend.Page(ctx, cursor, "*", shardconn.ScanCount)
	}

	return shardconn.Walk(page, match, func(keys []string) error {
		for len(keys) > 0 {
			dumps, err := work.dump(ctx, server, keys)
			if err != nil {
				return err
			}
			if err := take(dumps); err != nil {
				return err
			}
			keys = keys[len(dumps):]
		}
		return nil
	})
}

// dump returns the first keys, as many as fit in salvageBytes.
func (r *repair) dump(ctx context.Context, server string, keys []string) (dumps []pulls.Dump, err error) {
	err = r.step(ctx, func(ctx context.Context, backend shardconn.Backend) error {
		reply, err := backend.Run(ctx, script.Salvage, 0, keys, server, salvageBytes).StringSlice()
		for i := range len(reply) / 2 {
			millis, _ := strconv.ParseInt(reply[2*i+1], 10, 64)
			dumps = append(dumps, pulls.Dump{Key: keys[i], Value: reply[2*i], PTTL: millis})
		}
		return err
	})
	return dumps, err
}
