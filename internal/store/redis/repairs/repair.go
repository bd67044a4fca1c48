package repairs

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

// Latest is called in the middle of a repair. It must read the epoch afresh from Postgres, since the server may have lost
// its fence. The layout that it returns must give the node a new term, or a deposed primary could go on taking its clears.
type Latest = func(context.Context) (*topology.Layout, error)

// Empty removes everything from a server and then trusts it as n. It reports whether it did.
func (r *Repairer) Empty(
	ctx context.Context, layout *topology.Layout, n topology.Node, mode trust.Reset, latest Latest,
) (emptied bool, err error) {
	work := r.begin(layout, n)
	defer work.hangUp()
	needed, err := work.empty(ctx, layout, mode)
	if err != nil || !needed {
		return false, err
	}

	layout, err = latest(ctx)
	if err != nil {
		return false, err
	}
	err = work.open(ctx, layout, sameMarker)
	return err == nil, err
}

// Choose is Latest for Readopt. It also returns a test for the keys that the server must lose, or nil for none.
type Choose = func(ctx context.Context, found trust.Report) (latest *topology.Layout, lose func(key string) bool, _ error)

// Readopt is Empty for a server that keeps some of its keys. It gives the server a new marker.
func (r *Repairer) Readopt(ctx context.Context, layout *topology.Layout, n topology.Node, choose Choose) (readopted bool, _ error) {
	work := r.begin(layout, n)
	defer work.hangUp()

	found, needed, err := work.freeze(ctx, layout, readoptMode)
	if err != nil || !needed {
		return false, err
	}
	layout, lose, err := choose(ctx, found)
	if err != nil {
		return false, err
	}
	if err := work.forgetAll(ctx, layout, lose); err != nil {
		return false, err
	}
	err = work.open(ctx, layout, newMarker)
	return err == nil, err
}

// Replay is what CatchUp needs from its caller, in this order.
type Replay struct {
	// Begin does what Latest does. It must fail if the ring has changed since the epoch, unless the server
	// is intact: a primary that has only been given its first replica, and so has missed nothing.
	Begin func(ctx context.Context, epoch int64, intact bool) (*topology.Layout, error)
	// Missed passes forget every key that has been invalidated since the server's last barriers. It
	// returns a test for the further keys that the server must lose, or nil for none.
	Missed func(ctx context.Context, found trust.Report, forget func(keys []string) error) (lose func(key string) bool, _ error)
}

// CatchUp trusts a promoted replica, or a server that was restored from a snapshot, once it has had the clears
// that it missed. It reports whether it did. After an error the server is still untrusted, and can be emptied.
func (r *Repairer) CatchUp(
	ctx context.Context, layout *topology.Layout, n topology.Node, replay Replay,
) (caughtUp bool, err error) {
	work := r.begin(layout, n)
	defer work.hangUp()
	found, needed, err := work.freeze(ctx, layout, catchUpMode)
	if err != nil || !needed {
		return false, err
	}
	if found.ID != n.ID {
		return false, errors.New("its marker is that of another shard")
	}

	intact := found.Intact(trust.IdentityOf(layout, n))
	layout, err = replay.Begin(ctx, found.Epoch, intact)
	if err != nil {
		return false, err
	}

	// Rule catch-up: a promoted or restored server gets the clears that it missed before it is trusted. Without it: a
	// replica falls behind; a key is cleared on the primary; the replica is promoted and trusted, and serves the old value.
	if !intact {
		if err := work.forgetMissed(ctx, layout, found, replay); err != nil {
			return false, err
		}
	}
	err = work.open(ctx, layout, sameMarker)
	return err == nil, err
}
