package reader

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/l1"
)

// dropExpiredInterval is how long an entry of L1 that has expired may take up room.
const dropExpiredInterval = 10 * time.Second

// FromL1 answers a read from memory, without allocating. The state is Missing if it cannot. loader may be nil.
func (c *Client) FromL1(ctx context.Context, key string, loader Loader) (keystate.State, []byte) {
	entry := c.l1.Get(key)
	if entry == nil {
		return keystate.Missing, nil
	}
	if loader != nil && entry.Family.Load != "" {
		return keystate.Missing, nil // the family takes no loader, and Read will say so
	}

	// This is the real clock. One that a ticker sets would be behind in a process that has been paused.
	now := uptime.Now()
	if !entry.Life.Servable(now) {
		return keystate.Missing, nil
	}

	entry.Tally.Hit()
	checkExpiry := c.noteHit(key, len(entry.Value))
	if checkExpiry && entry.State == keystate.Found && entry.Life.Renewable(now) {
		c.renewals.suggest(ctx, key, entry.Family, loader)
	}
	return entry.State, entry.Value
}

// l1Limit returns the longest time for which want may be kept in L1.
func (c *Client) l1Limit(want *Want) time.Duration { return l1.Limit(want.family, want.Key, &c.meter) }

// offerToL1 keeps the answer of want, if want has an admission and that still admits it. A Timed one is its caller's to keep.
func (c *Client) offerToL1(want *Want) {
	if want.Timed && !want.family.NoL1 {
		want.Life = want.timing.Life(want.family, want.TTL, want.TTL)
	}
	if !want.admission.Given() {
		return
	}
	entry := l1store.Entry{
		Value:  want.Value,
		State:  want.State,
		Family: want.family,
		Tally:  c.meter.ByFamily.Of(want.family.Name),
		Life:   want.admission.Life(want.family, c.l1Limit(want), want.TTL),
	}
	c.l1.Keep(want.Key, want.admission, entry, c.State)
}

func (c *Client) keepDroppingExpired() {
	for loop.Sleep(c.life, dropExpiredInterval) {
		c.l1.DropExpired(uptime.Now())
	}
}
