package controller

import (
	"cmp"
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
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

var errStayClosed = errors.New("the shard is to stay untrusted")

// Teardown drops the schema, the publication and the slot. It empties the shards too, which nothing would keep fresh.
func (c *Controller) Teardown(ctx context.Context, t Teardown) (TornDown, error) {
	done := TornDown{Name: c.db.Name.Postgres(), Emptied: []string{}, Missed: []string{}}
	if t.Confirm != done.Name {
		return done, move.Refuse("to confirm, give the name of the schema, which is %s", done.Name)
	}
	// The schema goes first: without it, no service makes a slot or repairs a shard.
	var last *deployment.State
	if err := c.db.Change(ctx, func(tx control.Conn, state *deployment.State) error {
		last = state
		views, err := control.Collect(ctx, tx, pgx.RowTo[string], `
			SELECT DISTINCT v.oid::regclass::text FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid AND d.classid = 'pg_rewrite'::regclass
			JOIN pg_class v ON v.oid = r.ev_class JOIN pg_class t ON t.oid = d.refobjid WHERE t.relnamespace = $1::text::regnamespace AND v.relnamespace <> t.relnamespace`, done.Name)
		if err != nil || len(views) > 0 {
			return cmp.Or(err, move.Refuse("the views %v read schema %s, and would go with it: drop them first", views, done.Name))
		}
		_, err = tx.App().ExecVerbatim(ctx, "DROP PUBLICATION IF EXISTS "+done.Name)
		if err == nil {
			_, err = tx.ExecVerbatim(ctx, "DROP SCHEMA "+done.Name+" CASCADE")
		}
		return err
	}); err != nil {
		return done, err
	}
	ctx = context.WithoutCancel(ctx) // there is no second chance
	err := catalog.DropSlot(ctx, c.db.Conn)
	reports := c.inspect(ctx, last.Layout, last.Nodes())
	for _, n := range last.Nodes() {
		wiped := reports[n].err
		if wiped == nil && !reports[n].ownedByOther(last) {
			_, wiped = c.fleet.Empty(ctx, last.Layout, n, shards.Wipe, func(context.Context) (*topology.Layout, error) { return nil, errStayClosed })
		}
		if errors.Is(wiped, errStayClosed) {
			done.Emptied = append(done.Emptied, n.ID)
		} else {
			done.Missed = append(done.Missed, n.ID)
		}
	}
	c.log.Warn("removed the schema, the publication and the slot: stop the services", "name", done.Name)
	// Again, for a slot that an invalidator was making at that moment.
	if err = errors.Join(err, catalog.DropSlot(ctx, c.db.Conn)); err != nil {
		err = errors.Join(err, errors.New("the slot may be left: run SELECT pg_drop_replication_slot('"+done.Name+"');"))
	}
	return done, err
}
