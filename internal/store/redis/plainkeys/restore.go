package plainkeys

import (
	"context"
	"fmt"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Dump is a key with the replies to DUMP and PTTL. Value is empty if the key was gone.
type Dump struct {
	Key, Value string
	PTTL       int64
}

// Restore puts keys of parked ranges on the shards that serve them now, unless they are there already. Its error is a shardconn.Failures.
func (f *Forwarder) Restore(ctx context.Context, layout *topology.Layout, dumps []Dump) error {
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
		return f.run(ctx, layout, batch.Node, script.Restore, batch.Keys, args...).Err()
	}).OrNil()
}

// parkedError returns why a call may not run, if its keys are parked.
func parkedError(layout *topology.Layout, c *Call) error {
	// Rule parked-range: no command runs on a plain key while its range is parked. Without it: a shard stalls, and is forced out; a user logs
	// out, and the key's new shard has nothing to delete; the first shard answers again; the login is fetched from it, and is back.
	holder, parked := layout.ParkedWith(c.key())
	if !parked || len(c.Keys) == 0 {
		return nil
	}
	return shardconn.Explain(holder, fmt.Errorf("%w, and its plain keys are awaited for up to failover.plain_after", shardconn.ErrUnavailable))
}
