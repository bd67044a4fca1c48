package shards

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

const (
	ticketTTL = 30 * time.Second
	// exportBytes ends a batch of dumps. One key is never split.
	exportBytes   = 4 << 20
	maxMovedBytes = 64 << 20
	// maxMovedTTL keeps a key's end from overflowing. It is some 100,000 years.
	maxMovedTTL = 1 << 52
	// pullTries bounds the rounds in which no key of a batch gets further.
	pullTries = 4
)

type route struct{ from, to topology.Node }

// Pull moves plain keys, which no family claims, from their source to their target with
// their type and end. l must be draining. It returns how many it moved. After it has
// returned nil, a key may be used at its target for the rest of the epoch.
//
// The steps are: take a ticket at the target; dump at the source; restore if the ticket
// holds; delete at the source; void the ticket. Without the ticket: one process dumps a
// login and pauses; another moves it; the user logs out; the first restores it.
func (f *Fleet) Pull(ctx context.Context, l *topology.Layout, keys []string) (moved int, _ error) {
	for r, keys := range routes(l, keys) {
		n, err := f.pull(ctx, l, r, keys)
		if moved += n; err != nil {
			return moved, err
		}
	}
	return moved, nil
}

func routes(l *topology.Layout, keys []string) map[route][]string {
	all := map[route][]string{}
	for _, key := range keys {
		if r := (route{l.Holder(topology.Source, key), l.Holder(topology.Target, key)}); r.from != r.to {
			all[r] = append(all[r], key)
		}
	}
	return all
}

// pullAll pulls on all routes at once, and returns the errors of those that failed.
func (f *Fleet) pullAll(ctx context.Context, l *topology.Layout, keys []string) map[route]error {
	all := routes(l, keys)
	return each(slices.Collect(maps.Keys(all)), func(r route) error {
		_, err := f.pull(ctx, l, r, all[r])
		return err
	})
}

func (f *Fleet) pull(ctx context.Context, l *topology.Layout, r route, keys []string) (moved int, _ error) {
	for batch := range slices.Chunk(slices.Compact(slices.Sorted(slices.Values(keys))), BatchKeys) {
		left, idle := batch, 0
		for {
			present, err := f.step(ctx, l, r.from, script.Probe, left).BoolSlice()
			if err != nil {
				return moved, err
			}
			if left = chosen(left, present); len(left) == 0 {
				break
			}
			n, err := f.transfer(ctx, l, r, left)
			if moved += n; n == 0 {
				idle++
			}
			if err == nil && idle > pullTries {
				err = explain(r.to, errors.New("it keeps losing the tickets of keys that move to it"))
			}
			if err != nil {
				return moved, err
			}
		}
		// Also for keys that were not at the source: they may have left it just now.
		if err := f.step(ctx, l, r.to, script.Void, batch).Err(); err != nil {
			return moved, err
		}
	}
	return moved, nil
}

// dropUnmoved answers a DEL of a key that cannot be pulled, so that a user can still log out, and an operator get rid of the key.
func (f *Fleet) dropUnmoved(ctx context.Context, l *topology.Layout, c *Call) {
	r := route{l.Holder(topology.Source, c.key()), l.Holder(topology.Target, c.key())}
	atSource, err := f.step(ctx, l, r.from, script.Remove, c.Keys).Int64()
	if err != nil {
		return
	}
	atTarget := int64(0)
	if err = f.step(ctx, l, r.to, script.Void, c.Keys).Err(); err == nil {
		atTarget, err = f.step(ctx, l, r.to, script.Remove, c.Keys).Int64()
	}
	if c.Err = nil; err == nil {
		c.Reply = resp.Int(nil, max(atSource, atTarget))
	} else {
		c.Err = fmt.Errorf("%w: %w", ErrInDoubt, err)
	}
}

// transfer moves the first keys, as many as fit in exportBytes.
func (f *Fleet) transfer(ctx context.Context, l *topology.Layout, r route, keys []string) (moved int, _ error) {
	tickets, err := f.step(ctx, l, r.to, script.Permit, keys, string(NewToken()), milliseconds(ticketTTL)).StringSlice()
	if err != nil {
		return 0, err
	}
	dumps, err := f.step(ctx, l, r.from, script.Export, keys, exportBytes, maxMovedBytes).StringSlice()
	if err != nil {
		return 0, err
	}
	// Counted from the ticket, a pause here can shorten a key's life but not lengthen it.
	claimed, _ := strconv.ParseInt(tickets[0], 10, 64)
	keys = keys[:len(dumps)/2]
	var args []any
	for i := range keys {
		var end int64
		if ttl, _ := strconv.ParseInt(dumps[2*i+1], 10, 64); ttl != -1 {
			end = claimed + min(max(ttl, 0), maxMovedTTL)
		}
		args = append(args, tickets[1+i], dumps[2*i], end)
	}
	imported, err := f.step(ctx, l, r.to, script.Import, keys, args...).BoolSlice()
	if err != nil {
		return 0, err
	}
	return f.step(ctx, l, r.from, script.Remove, chosen(keys, imported)).Int()
}

func (f *Fleet) step(ctx context.Context, l *topology.Layout, n topology.Node, s *script.Script, keys []string, args ...any) *redis.Cmd {
	result := redis.NewCmd(ctx)
	result.SetErr(f.onData(ctx, l, n, func(ctx context.Context, c backend) error {
		value, err := c.run(ctx, s, l.Epoch, keys, args...).Result()
		result.SetVal(value)
		return err
	}))
	return result
}

func chosen(keys []string, marks []bool) (picked []string) {
	for i, marked := range marks {
		if marked {
			picked = append(picked, keys[i])
		}
	}
	return picked
}
