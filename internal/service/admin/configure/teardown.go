package configure

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// Teardown is a request to remove Stoker from the database.
type Teardown struct {
	// Confirm must be the name of the schema.
	Confirm string `json:"confirm"`
}

// TornDown is what was removed.
type TornDown struct {
	Name    string   `json:"name"` // of the schema, the publication and the slot
	Emptied []string `json:"emptied_shards"`
	// Missed names the shards that did not answer, and so keep their values until those expire.
	Missed []string `json:"missed_shards"`
}

// Teardown drops the schema, the publication and the slot. It empties the shards too, which nothing would keep fresh.
func (c *Configurer) Teardown(ctx context.Context, t Teardown) (TornDown, error) {
	done := TornDown{Name: c.db.Name.Postgres(), Emptied: []string{}, Missed: []string{}}
	if t.Confirm != done.Name {
		return done, move.Refuse("to confirm, give the name of the schema, which is %s", done.Name)
	}

	// The schema goes first: without it, no service makes a slot or repairs a shard.
	last, err := c.dropSchema(ctx)
	if err != nil {
		return done, err
	}

	// The request cannot be repeated without the schema, so the rest goes on even if the caller leaves.
	ctx = context.WithoutCancel(ctx)
	slotErr := replication.DropSlot(ctx, c.db.Conn)
	reports := rollcall.Inspect(ctx, c.fleet, last.Layout, last.Nodes())
	for _, n := range last.Nodes() {
		isOurs := reports[n].Err == nil && !reports[n].OwnedByOther(last)
		if isOurs && c.emptyForGood(ctx, last.Layout, n) {
			done.Emptied = append(done.Emptied, n.ID)
		} else {
			done.Missed = append(done.Missed, n.ID)
		}
	}
	c.log.Warn("removed the schema, the publication and the slot: stop the services", "name", done.Name)

	// An invalidator may have been making a slot at that moment.
	lateSlotErr := replication.DropSlot(ctx, c.db.Conn)
	if err := errors.Join(slotErr, lateSlotErr); err != nil {
		return done, errors.Join(err, errors.New("the slot may be left: run SELECT pg_drop_replication_slot('"+done.Name+"');"))
	}
	return done, nil
}

// dropSchema drops the publication and the schema, and returns the last state that there was.
func (c *Configurer) dropSchema(ctx context.Context) (last *deployment.State, _ error) {
	err := c.db.ChangeAnywhere(ctx, func(tx control.Conn, state *deployment.State) error {
		last = state
		views, err := admindb.DependentViews(ctx, tx)
		if err != nil {
			return err
		}
		if len(views) > 0 {
			return move.Refuse("the views %v read schema %s, and would go with it: drop them first", views, tx.Name.Postgres())
		}
		if err := admindb.DropPublication(ctx, tx); err != nil {
			return err
		}
		return admindb.DropSchema(ctx, tx)
	})
	return last, err
}

// errStayUntrusted stops Fleet.Empty between emptying a server and trusting it again.
var errStayUntrusted = errors.New("the shard is to stay untrusted")

// emptyForGood empties a server and leaves it untrusted, so that no client which still runs can fill it.
func (c *Configurer) emptyForGood(ctx context.Context, l *topology.Layout, n topology.Node) (emptied bool) {
	_, err := c.fleet.Empty(ctx, l, n, trust.Wipe, func(context.Context) (*topology.Layout, error) { return nil, errStayUntrusted })
	return errors.Is(err, errStayUntrusted)
}
