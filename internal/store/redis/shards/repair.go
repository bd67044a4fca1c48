package shards

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// Reset says what Empty may do to a server.
type Reset string

// The modes of Empty.
const (
	Join   Reset = "join"   // it must hold no keys
	Wipe   Reset = "wipe"   // whatever it holds goes
	Repair Reset = "repair" // the same, but only if it is not trusted; in a cluster, only masters that may have old keys
	Adopt  Reset = "adopt"  // it keeps its keys, which the caller must flush as families claim them
)

// Empty removes everything from a server and then trusts it as n. It reports whether it did.
//
// latest is called in between. It must read the epoch afresh from Postgres, since the wipe has lost the
// shard's fence. The layout that it returns must give n a new term, or a deposed primary could go on taking its clears.
func (f *Fleet) Empty(ctx context.Context, l *topology.Layout, n topology.Node, mode Reset, latest func(context.Context) (*topology.Layout, error)) (emptied bool, err error) {
	b, done := f.fresh(l, n)
	defer done()
	r := repair{Fleet: f, backend: b, node: n, ticket: string(NewToken())}
	var masters []any
	err = r.step(ctx, func(ctx context.Context) (err error) {
		if c, ok := b.(*cluster); ok {
			masters, err = c.reset(ctx, l.Epoch, mode, r.ticket)
			emptied = masters != nil
		} else {
			emptied, err = b.run(ctx, script.Reset, l.Epoch, nil, string(mode), r.ticket).Bool()
		}
		return err
	})
	if err != nil || !emptied {
		return false, err
	}
	if l, err = latest(ctx); err == nil {
		err = r.open(ctx, l, masters...)
	}
	return err == nil, err
}

// Replay is what CatchUp needs from its caller, in this order.
type Replay struct {
	// Begin is latest of Empty. It must fail if the ring has changed since the epoch, unless the server
	// is intact: a primary that has only been given its first replica, and so has missed nothing.
	Begin func(ctx context.Context, epoch int64, intact bool) (*topology.Layout, error)
	// Missed passes forget every key that has been invalidated since progress. It returns a test for those that have been flushed, or nil.
	Missed func(ctx context.Context, progress []watermark.Barrier, forget func(keys []string) error) (flushed func(key string) bool, _ error)
	// Leased reports whether only fills under a lease store a key. Nothing says which other keys have changed, so they go.
	Leased func(key string) bool
}

// CatchUp trusts a promoted replica, or a server that was restored from a snapshot, once it has had the clears
// that it missed. It reports whether it did. After an error the server is still untrusted, and can be emptied.
func (f *Fleet) CatchUp(ctx context.Context, l *topology.Layout, n topology.Node, replay Replay) (caughtUp bool, err error) {
	b, done := f.fresh(l, n)
	defer done()
	r := repair{Fleet: f, backend: b, node: n, ticket: string(NewToken())}
	var found trust.Report
	err = r.step(ctx, func(ctx context.Context) (err error) {
		if caughtUp, err = b.run(ctx, script.Reset, l.Epoch, nil, "catch_up", r.ticket).Bool(); caughtUp {
			found, err = b.inspect(ctx)
		}
		return err
	})
	if err == nil && caughtUp && found.ID != n.ID {
		err = errors.New("its marker is that of another shard")
	}
	if err != nil || !caughtUp {
		return false, err
	}
	intact := found.Identity == keyOf(l, n).identity() && strings.HasPrefix(found.MarkedServer, found.RunID) && !found.WasReplica
	if l, err = replay.Begin(ctx, found.Epoch, intact); err == nil && !intact {
		var flushed func(string) bool
		flushed, err = replay.Missed(ctx, found.Barriers, func(keys []string) error { return r.forget(ctx, l, keys) })
		if err == nil && (flushed != nil || found.Unleased) {
			err = r.forgetAll(ctx, l, func(key string) bool { return flushed != nil && flushed(key) || found.Unleased && !replay.Leased(key) })
		}
	}
	if err == nil {
		err = r.open(ctx, l)
	}
	return err == nil, err
}

// Readopt is Empty for a server that another proxy still uses: it removes only the keys that match.
func (f *Fleet) Readopt(ctx context.Context, l *topology.Layout, n topology.Node, match func(key string) bool, latest func(context.Context) (*topology.Layout, error)) error {
	b, done := f.fresh(l, n)
	defer done()
	r := repair{Fleet: f, backend: b, node: n, ticket: string(NewToken())}
	err := r.step(ctx, func(ctx context.Context) error {
		return b.run(ctx, script.Reset, l.Epoch, nil, string(Adopt), r.ticket).Err()
	})
	if err == nil {
		l, err = latest(ctx)
	}
	if err == nil {
		err = r.forgetAll(ctx, l, match)
	}
	if err == nil {
		err = r.open(ctx, l)
	}
	return err
}

// repair is work on an untrusted server. Its ticket holds only on that server, and until another repair begins.
type repair struct {
	*Fleet
	backend backend
	node    topology.Node
	ticket  string
}

func (r repair) step(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, r.options.Timeout)
	defer cancel()
	return explain(r.node, call(ctx))
}

func (r repair) forget(ctx context.Context, l *topology.Layout, keys []string) error {
	for batch := range slices.Chunk(slices.DeleteFunc(keys, topology.IsOwn), BatchKeys) {
		if err := r.step(ctx, func(ctx context.Context) error {
			return r.backend.run(ctx, script.Forget, l.Epoch, batch, r.ticket).Err()
		}); err != nil {
			return err
		}
	}
	return nil
}

func (r repair) forgetAll(ctx context.Context, l *topology.Layout, match func(string) bool) error {
	return walk(func(cursor uint64) ([]string, uint64, error) { return r.backend.page(ctx, cursor, "*", 2*BatchKeys) },
		match, func(keys []string) error { return r.forget(ctx, l, keys) })
}

func (r repair) open(ctx context.Context, l *topology.Layout, masters ...any) error {
	args := keyOf(l, r.node).head(l.Epoch, append([]any{r.ticket}, masters...)...)
	return r.step(ctx, func(ctx context.Context) error {
		if c, ok := r.backend.(*cluster); ok {
			return script.Open.OnMarker.Run(ctx, c.any, []string{markerKey}, args...).Err()
		}
		return script.Open.Whole.Run(ctx, r.backend.(server), []string{markerKey}, args...).Err()
	})
}
