package reader

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/feed"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// syncTimeout bounds a wait whose context has no deadline.
const syncTimeout = 30 * time.Second

// errRewound says that Postgres was restored during a wait, so that the awaited position means nothing.
var errRewound = errors.New("the database has begun another history")

// Sync waits until the cache has caught up with Postgres. It writes an empty note to the WAL, which travels
// behind every earlier commit, and waits until each shard has announced the note's position.
func (c *Client) Sync(ctx context.Context) error {
	if c.changesAreUnordered() {
		return ErrUnordered
	}
	if err := c.catchUp(ctx); err != nil {
		return err
	}

	// The wait may have brought a new configuration.
	if c.changesAreUnordered() {
		return ErrUnordered
	}
	return nil
}

// changesAreUnordered reports whether changes come from several topics, so that a note can overtake them.
func (c *Client) changesAreUnordered() bool {
	return c.states.Current().Config.Debezium.TopicPrefix != ""
}

// catchUp writes an empty note and waits for it. Callers that come together use one note, written after they all came.
func (c *Client) catchUp(ctx context.Context) error {
	writeNote := func() (watermark.Position, error) { return c.db.Emit(c.life, invalidation.Note{}) }
	return c.writeAndAwait(ctx, func(ctx context.Context) (watermark.Position, error) {
		return c.notes.Do(ctx, struct{}{}, writeNote)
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

	return c.request(ctx, func(state *deployment.State) (invalidation.Note, error) {
		var note invalidation.Note
		for _, key := range keys {
			_, canonical, err := state.Config.Families.Resolve(key)
			if err != nil {
				return invalidation.Note{}, err
			}
			note.Keys = append(note.Keys, canonical)
		}
		return note, nil
	})
}

// InvalidateFamily is Invalidate for every key of a family. It scans each shard.
func (c *Client) InvalidateFamily(ctx context.Context, name string) error {
	return c.request(ctx, func(state *deployment.State) (invalidation.Note, error) {
		f, err := Named(state, name)
		if err != nil {
			return invalidation.Note{}, err
		}
		flush := invalidation.FlushOf(f, invalidation.ReasonRequested)
		return invalidation.Note{Flush: []invalidation.Flush{flush}}, nil
	})
}

// request writes the note that compose makes for the present state, and waits until it has been carried out.
func (c *Client) request(ctx context.Context, compose func(*deployment.State) (invalidation.Note, error)) error {
	return c.writeAndAwait(ctx, func(ctx context.Context) (watermark.Position, error) {
		state, err := c.states.Refresh(ctx)
		if err != nil {
			return watermark.Position{}, err
		}
		note, err := compose(state)
		if err != nil {
			return watermark.Position{}, err
		}
		if _, err := c.db.Emit(ctx, note); err != nil {
			return watermark.Position{}, err
		}

		// The request's own position will not do. A heartbeat can be written after the request and commit before
		// it, and would pass that position while the keys are still there. So wait for a second note.
		return c.db.Emit(ctx, invalidation.Note{})
	})
}

// writeAndAwait calls write, and waits for the position that it returns to come back from every shard.
// It starts over if Postgres is restored meanwhile.
func (c *Client) writeAndAwait(ctx context.Context, write func(context.Context) (watermark.Position, error)) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, syncTimeout)
		defer cancel()
	}

	for c.life.Err() == nil {
		incarnation := c.states.Current().Incarnation
		note, err := write(ctx)
		if err != nil {
			return err
		}
		if err := c.await(ctx, incarnation, note); !errors.Is(err, errRewound) {
			return err
		}
	}
	return ErrClosed
}

// await waits until every shard has passed a note (rule sync-own-epoch). The ring may change meanwhile.
func (c *Client) await(ctx context.Context, incarnation string, note watermark.Position) error {
	var (
		state    *deployment.State
		goal     watermark.Sync // under state
		loadedAt time.Time
	)
	for c.life.Err() == nil {
		news := c.feeds.News()

		// The current state is not enough: only Refresh vouches that L1 has dropped what a new state moved.
		if state != c.states.Current() || time.Since(loadedAt) > feed.LagReload {
			latest, err := c.states.Refresh(ctx)
			switch {
			case err == nil:
				state = latest
				goal = watermark.Sync{Note: note, Epoch: state.Epoch, Nodes: state.Nodes()}
				loadedAt = time.Now()
			case state != nil && ctx.Err() != nil:
				// The time is up. Go on with the last state, so that the error names the shard that is behind.
			default:
				return fmt.Errorf("reload the ring: %w", err)
			}
		}
		if state.Incarnation != incarnation {
			return errRewound
		}

		behind, caughtUp := goal.Behind(c.feeds.Heard)
		if caughtUp {
			c.feeds.RaiseSynced(note.LSN)
			return nil
		}
		if !loop.Wait(ctx, feed.LagReload, news) {
			return fmt.Errorf("shard %s has not caught up: %w; "+
				"`admin status` shows whether it and an invalidator are running", behind, ctx.Err())
		}
	}
	return ErrClosed
}
