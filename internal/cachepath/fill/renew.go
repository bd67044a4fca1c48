package fill

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/leases"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// renewalTTL is as long as a load may take.
const renewalTTL = 10 * time.Second

// Renew loads again those of f's keys whose values are near their end, and that nobody
// else is renewing. They are served meanwhile, unless they are cleared. It returns how many it replaced.
func Renew(
	ctx context.Context, fleet *shards.Fleet, layout *topology.Layout, f *family.Family,
	keys []string, load func(keys []string) []keystate.Entry,
) (renewed int) {
	token := leases.NewToken()
	due := fleet.Due(ctx, layout, token, renewalTTL, f.RenewalWindow(), keys)
	if len(due) == 0 {
		return 0
	}

	entries := load(due)
	for i := range entries {
		entries[i].TTL = f.Lifetime(false)
		if len(entries[i].Value) > MaxValueBytes || entries[i].Private {
			entries[i] = keystate.Entry{} // it may not be cached
		}
	}

	errs := fleet.Renew(ctx, layout, token, due, entries)
	for _, err := range errs {
		if err == nil {
			renewed++
		}
	}
	return renewed
}
