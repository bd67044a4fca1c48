package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/pulls"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// rescueInterval is how often the parked shards are called.
const rescueInterval = 250 * time.Millisecond

var errNotTaken = errors.New("its plain keys stay parked until the other shards can take them")

// Rescuer is the duty that ends the parking of ranges. If their shard answers in time, it first copies
// that shard's plain keys to their present holders. The shard then rejoins as any exile does.
type Rescuer struct {
	*Repairer
	waits map[parking]*wait
}

// parking names one entry of Layout.Parked.
type parking struct {
	node  topology.Node
	epoch int64
}

// wait is how long a parked shard is waited for. It begins again when the shard first answers, and whenever the others cannot take its keys.
type wait struct {
	since    time.Time
	answered bool
}

// NewRescuer returns the duty for one spell as leader. Every wait begins anew with it.
func (r *Repairer) NewRescuer() *Rescuer { return &Rescuer{Repairer: r, waits: map[parking]*wait{}} }

// Step calls the parked shards.
func (r *Rescuer) Step(ctx context.Context) (time.Duration, error) {
	state, err := r.states.Refresh(ctx)
	if err != nil || len(state.Parked) == 0 {
		clear(r.waits)
		return leader.PollInterval, err
	}

	var nodes []topology.Node
	for _, p := range state.Parked {
		nodes = append(nodes, p.Node)
		if r.waitFor(p) == nil {
			r.waits[parking{node: p.Node, epoch: p.Epoch}] = &wait{since: time.Now()}
		}
	}
	reports := rollcall.Inspect(ctx, r.fleet, state.Layout, nodes)

	var failures error
	for _, p := range state.Parked {
		failures = errors.Join(failures, r.attend(ctx, state, p, reports[p.Node]))
	}
	return rescueInterval, failures
}

func (r *Rescuer) waitFor(p topology.Parked) *wait {
	return r.waits[parking{node: p.Node, epoch: p.Epoch}]
}

// attend ends one parking if the shard's keys can be fetched now, or if its time is up.
func (r *Rescuer) attend(ctx context.Context, state *deployment.State, parked topology.Parked, report health.Report) error {
	waited := r.waitFor(parked)
	var rescueErr error
	if report.Err == nil && !report.Replica {
		if !waited.answered {
			*waited = wait{since: time.Now(), answered: true}
		}
		rescueErr = r.rescue(ctx, state, parked, report)
		if rescueErr == nil {
			return r.unpark(ctx, parked)
		}
	}
	if errors.Is(rescueErr, errNotTaken) {
		waited.since = time.Now() // it has the only copy, and is not at fault
	}

	if time.Since(waited.since) < state.Config.ParkingTime() || ctx.Err() != nil {
		return rescueErr
	}
	r.log.Warn("giving up the plain keys of a shard", "shard", parked.String(), "error", cmp.Or(rescueErr, report.Err))
	return r.unpark(ctx, parked)
}

// rescue copies those of the server's plain keys that can be believed, which may be none.
func (r *Rescuer) rescue(ctx context.Context, state *deployment.State, parked topology.Parked, report health.Report) error {
	sightings, err := admindb.ReadSightings(ctx, r.db.Conn)
	if err != nil {
		return err
	}
	asItWas := state.WithTerm(parked.Term, parked.Node)
	server := health.Survivor{Report: report, Want: trust.IdentityOf(asItWas, parked.Node), Sightings: sightings}
	plain := server.PlainKeys(state.Config)
	if plain == health.Lost || report.OwnedByOther(state) {
		r.log.Warn("a shard that was forced out has come back with no plain keys that can be believed", "shard", parked.String())
		return nil
	}

	from := parked.Epoch
	if plain == health.Recent {
		from = min(from, report.Epoch)
	}
	history, err := admindb.Since(ctx, r.db.Conn, from, state)
	if err != nil {
		return err
	}
	whileInRing := history.Until(parked.Epoch)
	wanted := func(key string) bool { return history.AlwaysPlain(key) && whileInRing.AlwaysOn(parked.Node, key) }

	// Rule shut-before-rescue: a parked shard is shut before its keys are copied. Without it: a login is copied to its new
	// shard; a proxy that has not heard of the forcing out deletes it on the old one, and says so; the copy is served.
	if err := r.fleet.Shut(ctx, asItWas, parked.Node); err != nil {
		return err
	}
	copied := 0
	err = r.fleet.Salvage(ctx, asItWas, parked.Node, report.Server, wanted, func(dumps []pulls.Dump) error {
		copied += len(dumps)
		if err := r.restore(ctx, parked, dumps); err != nil {
			return fmt.Errorf("shard %s answers, but %w: %w", parked.ID, errNotTaken, err)
		}
		return nil
	})
	if err == nil {
		r.log.Warn("fetched the plain keys of a shard that was forced out", "shard", parked.String(), "keys", copied)
	}
	return err
}

// restore puts keys on their holders, under whichever epoch has them parked.
func (r *Rescuer) restore(ctx context.Context, parked topology.Parked, dumps []pulls.Dump) error {
	state := r.states.Current()
	for slices.ContainsFunc(state.Parked, parked.Is) {
		// A family may have claimed some of them meanwhile.
		stillPlain := slices.DeleteFunc(slices.Clone(dumps), func(d pulls.Dump) bool { return !state.IsPlain(d.Key) })
		err := r.fleet.Restore(ctx, state.Layout, stillPlain)
		if !errors.Is(err, shardconn.ErrFenced) {
			return err
		}
		latest, reloadErr := r.states.Refresh(ctx)
		if reloadErr != nil || latest.Same(state) {
			return errors.Join(err, reloadErr)
		}
		state = latest
	}
	return errors.New("its ranges are no longer parked")
}

func (r *Rescuer) unpark(ctx context.Context, parked topology.Parked) error {
	return r.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		next := latest.With(*latest.Layout)
		next.Parked = slices.DeleteFunc(slices.Clone(latest.Parked), parked.Is)
		_, err := tx.Publish(ctx, next)
		return err
	})
}
