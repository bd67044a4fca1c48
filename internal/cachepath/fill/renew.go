package fill

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// renewalTTL is as long as a load may take.
const renewalTTL = 10 * time.Second

// Renew loads again those of f's keys whose values are near their end, and that nobody
// else is renewing. They are served meanwhile, unless they are cleared. It returns how many it replaced.
func Renew(ctx context.Context, fleet *shards.Fleet, l *topology.Layout, f *family.Family, keys []string, load func(keys []string) []keystate.Entry) (renewed int) {
	token := shards.NewToken()
	if keys = fleet.Due(ctx, l, token, renewalTTL, f.RenewalWindow(), keys); len(keys) == 0 {
		return 0
	}
	entries := load(keys)
	for i, e := range entries {
		if entries[i].TTL = f.Lifetime(false); len(e.Value) > MaxValueBytes {
			entries[i] = keystate.Entry{}
		}
	}
	for _, err := range fleet.Renew(ctx, l, token, keys, entries) {
		if err == nil {
			renewed++
		}
	}
	return renewed
}
