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

const (
	// syncTimeout bounds a wait whose context has no deadline.
	syncTimeout = 30 * time.Second
	// firstClearTimeout is how long a failing shard may keep Invalidate from writing its note.
	firstClearTimeout = 500 * time.Millisecond
)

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

// Invalidate clears keys from their shards at once. It then sends them through the WAL for the other tiers, and waits as Sync does.
func (c *Client) Invalidate(ctx context.Context, keys ...string) error {
	if len(keys) == 0 {
		return c.catchUp(ctx)
	}
	if len(keys) > family.MaxKeys {
		return fmt.Errorf("%d keys are too many: invalidate at most %d at a time", len(keys), family.MaxKeys)
	}

	// This needs neither Postgres nor an invalidator. It is repeated if Postgres has a later ring.
	triedUnder := c.states.Current()
	cleared := c.clearAtOnce(ctx, triedUnder, keys)

	noted, err := c.request(ctx, func(state *deployment.State) (invalidation.Note, error) {
		if !state.Same(triedUnder) {
			triedUnder = state
			cleared = c.clearAtOnce(ctx, state, keys)
		}
		canonical, err := canonicalKeys(state, keys)
		return invalidation.Note{Keys: canonical}, err
	})
	if err == nil || !cleared {
		return err
	}
	if noted {
		return fmt.Errorf("the keys are gone from Redis, but an invalidator still owes their clear on any other shard "+
			"or CDN that has them, and their second clear: %w", err)
	}
	return fmt.Errorf("the keys are gone from Redis, but nothing else has been asked to clear them, so try again: %w", err)
}

// clearAtOnce reports whether it has cleared keys from all their holders under a state. It clears none unless all are of a family.
func (c *Client) clearAtOnce(ctx context.Context, state *deployment.State, keys []string) bool {
	canonical, err := canonicalKeys(state, keys)
	if err != nil || state.Empty() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, firstClearTimeout)
	defer cancel()
	return c.fleet.Clear(ctx, state.Layout, canonical) == nil
}

func canonicalKeys(state *deployment.State, keys []string) ([]string, error) {
	canonical := make([]string, len(keys))
	for i, key := range keys {
		var err error
		_, canonical[i], err = state.Config.Families.Resolve(key)
		if err != nil {
			return nil, err
		}
		canonical[i] = family.Original(canonical[i])
	}
	return canonical, nil
}

// InvalidateGroup is Invalidate for the keys of a family that share the parts of its groups.
func (c *Client) InvalidateGroup(ctx context.Context, name string, parts ...string) error {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return err
	}
	f, err := Named(state, name)
	if err != nil {
		return err
	}
	group, err := f.Bound(parts...)
	if err != nil {
		return err
	}
	return c.Invalidate(ctx, group)
}

// InvalidateFamily is Invalidate for every key of some families.
func (c *Client) InvalidateFamily(ctx context.Context, names ...string) error {
	_, err := c.request(ctx, func(state *deployment.State) (note invalidation.Note, _ error) {
		for _, name := range names {
			f, err := Named(state, name)
			if err != nil {
				return invalidation.Note{}, err
			}
			note.Flush = append(note.Flush, invalidation.FlushOf(f, invalidation.ReasonRequested))
		}
		return note, nil
	})
	return err
}

// request writes the note that compose makes for the present state, and waits until it has been carried out.
// noted says that the note is in the WAL, so that it will be carried out even after an error.
func (c *Client) request(ctx context.Context, compose func(*deployment.State) (invalidation.Note, error)) (noted bool, err error) {
	err = c.writeAndAwait(ctx, func(ctx context.Context) (watermark.Position, error) {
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
		noted = true

		// The request's own position will not do. A heartbeat can be written after the request and commit before
		// it, and would pass that position while the keys are still there. So wait for a second note.
		return c.db.Emit(ctx, invalidation.Note{})
	})
	return noted, err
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

		// The shards may turn out to be ours, and not have caught up.
		if state.Standing == deployment.InDoubt {
			if !loop.Wait(ctx, feed.LagReload, news) {
				return fmt.Errorf("%w: %w", deployment.ErrInDoubt, ctx.Err())
			}
			continue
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
