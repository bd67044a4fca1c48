package reader

import (
	"context"
	"math/rand/v2"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
)

// hit notes that a key was read from the cache, and reports whether its end is to be looked at.
func (c *Client) hit(key string, size int) (sampled bool) {
	draw := rand.Uint64() // one for all three, as it is much of the time of a hit in L1
	c.hot.Hit(key, uint16(draw))
	c.heat.Read(key, size, c.states.Current().Config.HotRate, uint32(draw>>32))
	return draw>>16%renewalSample == 0
}

// loaded notes that a key was read from Postgres.
func (c *Client) loaded(key string, size int) {
	c.heat.Loaded(key, size)
	if size > fill.MaxValueBytes {
		c.stats.Oversized.Add(1)
	}
}

func (c *Client) keepRecording() {
	for loop.Retry(c.life, c.log, "record hot keys", c.recordHotKeys) == nil {
		if _, every := hotkeys.Share(c.hot.Backlog(), c.pulse.Fleet().Backlog); !loop.Sleep(c.life, every) {
			return
		}
	}
}

func (c *Client) recordHotKeys(ctx context.Context) error {
	s := c.states.Current()
	return c.hot.Save(ctx, c.db, s.Target.Ring, c.pulse.Fleet().Backlog, s.Config.Warmup.HotKeys)
}
