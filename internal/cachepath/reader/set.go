package reader

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Set stores a value that the application has computed with no lease, for ttl or the family's
// time, whichever is less. A ttl of 0 is the family's. It reports false if ifMissing stopped it.
func (c *Client) Set(ctx context.Context, key string, value []byte, ttl time.Duration, ifMissing bool) (bool, error) {
	for state := c.Fresh(ctx); ; {
		f, key, err := state.Config.Families.Resolve(key)
		switch {
		case err != nil:
			return false, err
		case f.Load != "":
			return false, fmt.Errorf("family %s is loaded from Postgres, and a value that a client sets could stay stale: change the row, and GET the key", f.Name)
		case !f.Settable():
			return false, fmt.Errorf("family %s has `set: false`: fill it with Fetch of the Go library, or remove that from stoker.yaml", f.Name)
		case !state.Cacheable(f):
			return true, nil // as if it had been evicted
		}
		stored, lifetime := true, f.Lifetime(false)
		if ttl > 0 {
			lifetime = min(lifetime, ttl)
		}
		if c.loaded(key, len(value)); len(value) > fill.MaxValueBytes {
			err = c.fleet.Clear(ctx, state.Layout, []string{key})
		} else {
			stored, err = c.fleet.Put(ctx, state.Layout, key, keystate.Entry{Value: value, TTL: lifetime}, ifMissing)
		}
		c.l1.drop([]string{key}) // the shard's message may come after the caller's next read
		if !errors.Is(err, shards.ErrFenced) {
			c.hot.Fill(key)
			return stored, err
		}
		latest, failed := c.states.Refresh(ctx)
		if failed != nil || latest.Same(state) {
			return false, errors.Join(err, failed)
		}
		state = latest
	}
}
