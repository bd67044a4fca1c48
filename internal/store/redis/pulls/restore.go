package pulls

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Dump is a key with the replies to DUMP and PTTL. Value is empty if the key was gone.
type Dump struct {
	Key, Value string
	PTTL       int64
}

// Restore puts keys of parked ranges on the shards that serve them now, unless they are there already. Its error is a shardconn.Failures.
func (p *Puller) Restore(ctx context.Context, layout *topology.Layout, dumps []Dump) error {
	dumps = slices.DeleteFunc(slices.Clone(dumps), func(d Dump) bool { return d.Value == "" || d.PTTL == 0 })
	keys := make([]string, len(dumps))
	for i, d := range dumps {
		keys[i] = d.Key
	}
	return shardpool.Scatter(layout, layout.Serving(), keys, func(batch shardpool.Batch) error {
		var args []any
		for _, i := range batch.Indexes {
			args = append(args, dumps[i].Value, min(max(dumps[i].PTTL, 0), maxMovedTTL))
		}
		return p.run(ctx, layout, batch.Node, script.Restore, batch.Keys, args...).Err()
	}).OrNil()
}
