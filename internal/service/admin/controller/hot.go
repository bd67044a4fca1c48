package controller

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
)

// HotKeys returns the keys that the running clients and proxies read most, and the biggest.
func (c *Controller) HotKeys(ctx context.Context) (heat.Report, error) {
	now, err := pulse.Gather(ctx, c.db.Conn)
	return now.Keys, err
}

func (c *Controller) keepWarm(ctx context.Context) (time.Duration, error) {
	return c.keeper.Keep(ctx, c.states.Current())
}
