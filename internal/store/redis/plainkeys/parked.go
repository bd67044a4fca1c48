package plainkeys

import (
	"fmt"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// parkedError returns why no call may use a key, if it is parked.
func parkedError(layout *topology.Layout, key string) error {
	// Rule parked-range: no command runs on a plain key while its range is parked. Without it: a shard stalls, and is forced out; a user logs
	// out, and the key's new shard has nothing to delete; the first shard answers again; the login is fetched from it, and is back.
	holder, parked := layout.ParkedWith(key)
	if !parked {
		return nil
	}
	return shardconn.Explain(holder, fmt.Errorf("%w, and its plain keys are awaited for up to failover.plain_after", shardconn.ErrUnavailable))
}
