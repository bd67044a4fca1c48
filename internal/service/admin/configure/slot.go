package configure

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// WatchSlot is the duty that holds every family while the replication slot is gone. Making a new slot waits for each open
// write transaction, so that can last. The hold ends as any other does, once a note has come through the new slot.
func (c *Configurer) WatchSlot(ctx context.Context) (time.Duration, error) {
	state := c.states.Current()
	if len(state.HeldFamilies()) == len(state.Config.Families.All()) {
		return leader.PollInterval, nil
	}
	missing, err := slotIsMissing(ctx, c.db.Conn, state)
	if err != nil || !missing {
		return leader.PollInterval, err
	}

	result, err := c.saveAgain(ctx, holdForSlot)
	if err != nil || !result.changed {
		return leader.PollInterval, err
	}
	c.log.Warn("there is no replication slot: every family is read from Postgres until a new one streams")
	c.changer.Wake()

	// With no capture, no watermark tells the clients of the new epoch. Those that a stamp misses reload once heartbeats are late.
	held, err := c.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	shardconn.Each(held.Nodes(), func(n topology.Node) error { return c.fleet.Stamp(ctx, held.Layout, n) })
	return leader.PollInterval, nil
}

// holdForSlot holds every family, if the slot is still missing under the present configuration.
func holdForSlot(ctx context.Context, tx control.Conn, state *deployment.State) (saved, error) {
	missing, err := slotIsMissing(ctx, tx, state)
	if err != nil || !missing {
		return saved{}, err
	}

	// Rule no-capture-no-cache: every family is held while the slot is missing. Without it: a long transaction makes the slot retain
	// too much, and it is dropped; its successor waits for that transaction; a row changes; its old value is served until then.
	return save(ctx, tx, state, state.Config, state.Config.Families.All())
}

// slotIsMissing reports whether a state calls for a slot of Stoker's own, and there is none that can stream.
func slotIsMissing(ctx context.Context, conn control.Conn, state *deployment.State) (bool, error) {
	if state.Config.Debezium.On() {
		return false, nil
	}
	slot, err := replication.ReadSlot(ctx, conn)
	return err == nil && !slot.Usable(), err
}
