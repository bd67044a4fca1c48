package leases

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

const (
	// fewKeys is how many keys a read can keep track of on its stack.
	fewKeys = 16
	// recentHolders is how many keys a read looks back for the same shard, which spares it the pool's lock.
	recentHolders = 8
)

// Get reads keys from the shards that serve them, with MGET, and need tell only Found from Missing.
// It is Peek for the keys that a flush may have ended.
func (s *Store) Get(ctx context.Context, layout *topology.Layout, keys []string) []keystate.Entry {
	return s.read(ctx, layout, layout.Serving(), valuesOnly, keys)
}

// Peek returns the whole state of keys on one side, and changes nothing.
func (s *Store) Peek(ctx context.Context, layout *topology.Layout, side topology.Side, keys []string) []keystate.Entry {
	return s.read(ctx, layout, side, wholeStates, keys)
}

// Present is Peek that tells only Found from Missing, and carries no value.
func (s *Store) Present(ctx context.Context, layout *topology.Layout, side topology.Side, keys []string) []keystate.Entry {
	fetch := func(ctx context.Context, backend shardconn.Backend, batch sameKind) ([]keystate.Entry, error) {
		states, err := batch.run(ctx, backend, script.Present, 0, nil, script.WithFamilies(nil, layout, batch.Keys)).Int64Slice()
		entries := make([]keystate.Entry, len(states))
		for i, state := range states {
			entries[i].State = keystate.State(state)
		}
		return entries, err
	}
	return s.pool.Gather(ctx, layout, side, keys, byKind(layout, fetch))
}

// depth is how much a read finds out.
type depth int

const (
	valuesOnly depth = iota
	wholeStates
	depths // their number
)

// fetch wants the family of each key if d is wholeStates. A cluster can read members only at that depth.
func (d depth) fetch(ctx context.Context, backend shardconn.Backend, batch sameKind, families []any) ([]keystate.Entry, error) {
	switch {
	case d == wholeStates:
		reply, err := batch.run(ctx, backend, script.Read, 0, nil, families).Slice() // it looks at no epoch
		return stateEntries(reply), err
	case batch.hashes != nil:
		fields, now, err := backend.(*shardconn.Server).Fields(ctx, batch.hashes, batch.Keys)
		return memberEntries(fields, now), err
	}
	reply, err := backend.Values(ctx, batch.Keys)
	return valueEntries(reply), err
}

// read merges the keys with those of other callers where it can. It ends within twice the Timeout.
func (s *Store) read(
	ctx context.Context, layout *topology.Layout, side topology.Side, wanted depth, keys []string,
) []keystate.Entry {
	seats, merged := s.join(make([]seat, 0, fewKeys), layout, side, wanted, keys)
	if !merged {
		fetch := func(ctx context.Context, backend shardconn.Backend, batch sameKind) ([]keystate.Entry, error) {
			holder, err := s.pool.Shard(layout, batch.Node)
			if err != nil {
				return nil, err
			}
			mustCheck := func(key string) bool { return holder.MustCheck(layout, key) }
			needsScript := batch.hashes != nil && holder.Cluster != nil || slices.ContainsFunc(batch.Keys, mustCheck)
			if wanted == valuesOnly && !needsScript {
				return valuesOnly.fetch(ctx, backend, batch, nil)
			}
			return wholeStates.fetch(ctx, backend, batch, script.WithFamilies(nil, layout, batch.Keys))
		}
		return s.pool.Gather(ctx, layout, side, keys, byKind(layout, fetch))
	}

	// A caller with a deadline waits for half of its time. The rest is for Postgres.
	var hurry <-chan time.Time
	if deadline, ok := ctx.Deadline(); ok {
		half := time.Until(deadline) / 2
		if half < 2*s.pool.Timeout() {
			timer := time.NewTimer(half)
			defer timer.Stop()
			hurry = timer.C
		}
	}

	entries := make([]keystate.Entry, len(keys))
	var gaveUp error // from then on, it takes only the answers that have come already
	for i, seat := range seats {
		read := seat.read
		if gaveUp == nil && !read.over.Load() {
			gaveUp = read.await(ctx, hurry)
		}
		switch {
		case !read.over.Load():
			read.abandoned.Store(true)
			entries[i].Err = shardconn.Explain(layout.Holder(side, keys[i]), gaveUp)
		case read.err != nil:
			entries[i].Err = read.err
		default:
			entries[i] = read.entries[seat.index]
		}
	}
	return entries
}

// join appends a seat for each key, or for none. Many keys need no company,
// and in a cluster one master's fault would fail everyone in a merged read.
func (s *Store) join(
	seats []seat, layout *topology.Layout, side topology.Side, wanted depth, keys []string,
) (_ []seat, merged bool) {
	if len(keys) > maxMergedKeys {
		return nil, false
	}

	table := layout.Table(side)
	holders := make([]*shardpool.Shard, 0, fewKeys)
	places := make([]string, 0, fewKeys)
	for _, key := range keys {
		place := layout.Place(key)
		places = append(places, place)
		id := table.Ring.Owner(place)
		recent := holders[max(0, len(holders)-recentHolders):]
		same := slices.IndexFunc(recent, func(holder *shardpool.Shard) bool { return holder.Node.ID == id })
		if same >= 0 {
			holders = append(holders, recent[same])
			continue
		}
		holder, err := s.pool.Shard(layout, table.Node(id))
		if err != nil || holder.Cluster != nil {
			return nil, false
		}
		holders = append(holders, holder)
	}

	for i, holder := range holders {
		queues := &s.queues.Of(holder).ofKeys
		if places[i] != keys[i] {
			queues = &s.queues.Of(holder).ofMembers
		}
		if wanted == valuesOnly && !holder.MustCheck(layout, keys[i]) {
			seats = append(seats, queues[valuesOnly].join(keys[i], places[i], ""))
		} else {
			seats = append(seats, queues[wholeStates].join(keys[i], places[i], layout.FamilyOf(keys[i])))
		}
	}
	return seats, true
}
