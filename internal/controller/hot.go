package controller

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/hotkeys"
)

// HotKeys returns the keys that the running clients and proxies read most, and the biggest.
func (c *Controller) HotKeys(ctx context.Context) (hotkeys.Report, error) {
	return hotkeys.Gather(ctx, c.db.Conn)
}

func (c *Controller) keepWarm(ctx context.Context) (time.Duration, error) {
	return c.keeper.Keep(ctx, c.states.Current())
}
