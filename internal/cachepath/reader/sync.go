package reader

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

const syncTimeout = 30 * time.Second

// Sync waits until the cache has caught up with Postgres.
func (c *Client) Sync(ctx context.Context) error {
	unordered := func() bool { return c.states.Current().Config.Debezium.TopicPrefix != "" }
	if !unordered() {
		// Asked again afterwards, since the wait may have brought a new configuration.
		if err := c.catchUp(ctx); err != nil || !unordered() {
			return err
		}
	}
	return ErrUnordered
}

func (c *Client) catchUp(ctx context.Context) error {
	return c.send(ctx, func(ctx context.Context) (watermark.Position, error) {
		return c.markers.Do(ctx, struct{}{}, func() (watermark.Position, error) { return c.db.Emit(c.life, invalidation.Note{}) })
	})
}

// Invalidate clears keys through the WAL, and then waits as Sync does.
func (c *Client) Invalidate(ctx context.Context, keys ...string) error {
	if len(keys) == 0 {
		return c.catchUp(ctx)
	}
	if len(keys) > family.MaxKeys {
		return fmt.Errorf("%d keys are too many: invalidate at most %d at a time", len(keys), family.MaxKeys)
	}
	return c.request(ctx, func(s *deployment.State) (note invalidation.Note, _ error) {
		for _, key := range keys {
			_, canonical, err := s.Config.Families.Resolve(key)
			if err != nil {
				return note, err
			}
			note.Keys = append(note.Keys, canonical)
		}
		return note, nil
	})
}

// InvalidateFamily is Invalidate for every key of a family. It scans each shard.
func (c *Client) InvalidateFamily(ctx context.Context, name string) error {
	return c.request(ctx, func(s *deployment.State) (invalidation.Note, error) {
		f, err := Named(s, name)
		if err != nil {
			return invalidation.Note{}, err
		}
		return invalidation.Note{Flush: []invalidation.Flush{invalidation.FlushOf(f, invalidation.ReasonRequested)}}, nil
	})
}

func (c *Client) request(ctx context.Context, write func(*deployment.State) (invalidation.Note, error)) error {
	return c.send(ctx, func(ctx context.Context) (watermark.Position, error) {
		s, err := c.states.Refresh(ctx)
		if err != nil {
			return watermark.Position{}, err
		}
		note, err := write(s)
		if err != nil {
			return watermark.Position{}, err
		}
		if _, err := c.db.Emit(ctx, note); err != nil {
			return watermark.Position{}, err
		}
		// Not the note's own position: another marker can commit between that and the note's commit.
		return c.db.Emit(ctx, invalidation.Note{})
	})
}

var errRewound = errors.New("the database has begun another history")

// send calls emit, and waits for the position that it returns to come back from every shard.
func (c *Client) send(ctx context.Context, emit func(context.Context) (watermark.Position, error)) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, syncTimeout)
		defer cancel()
	}
	for c.life.Err() == nil {
		incarnation := c.states.Current().Incarnation
		at, err := emit(ctx)
		if err == nil {
			err = c.await(ctx, incarnation, at)
		}
		if !errors.Is(err, errRewound) {
			return err
		}
	}
	return ErrClosed
}

func (c *Client) await(ctx context.Context, incarnation string, at watermark.Position) error {
	var (
		state    *deployment.State
		nodes    []topology.Node // of state
		loadedAt time.Time
		behind   topology.Node
	)
	for c.life.Err() == nil {
		news := c.heard.Next()
		// Only Refresh vouches that L1 has dropped what a new state moved.
		if state != c.states.Current() || time.Since(loadedAt) > lagReload {
			latest, err := c.states.Refresh(ctx)
			if err != nil && (state == nil || ctx.Err() == nil) {
				return fmt.Errorf("reload the ring: %w", err)
			}
			if err == nil {
				state, nodes, loadedAt = latest, latest.Nodes(), time.Now()
			}
		}
		if state.Incarnation != incarnation {
			return errRewound
		}
		var caughtUp bool
		if behind, caughtUp = c.behind(state, nodes, at); caughtUp {
			for floor := c.synced.Load(); floor < at.LSN && !c.synced.CompareAndSwap(floor, at.LSN); {
				floor = c.synced.Load()
			}
			return nil
		}
		if !loop.Wait(ctx, lagReload, news) {
			return fmt.Errorf("shard %s has not caught up: %w; `admin status` shows whether it and an invalidator are running", behind, ctx.Err())
		}
	}
	return ErrClosed
}

// behind returns a shard that has not passed a position under exactly this epoch.
//
// An earlier epoch will not do. Clears for a failing shard wait while the others'
// watermarks go on; a move copies one of its old values to another; it is forced
// out; and that other's watermark would vouch for the copy.
func (c *Client) behind(state *deployment.State, nodes []topology.Node, at watermark.Position) (n topology.Node, caughtUp bool) {
	for _, n := range nodes {
		if epoch, w := c.subscription(n).position(); epoch > state.Epoch || w.Epoch != state.Epoch || !at.Reached(w) {
			return n, false
		}
	}
	return n, true
}
