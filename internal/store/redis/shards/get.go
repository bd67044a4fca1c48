package shards

import (
	"context"
	"slices"
	"time"
	"unsafe"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// Get reads keys from the shards that serve them, with MGET, and tells only Found from Missing.
func (f *Fleet) Get(ctx context.Context, l *topology.Layout, keys []string) []keystate.Entry {
	return f.read(ctx, l, l.Serving(), valuesOnly, keys)
}

// Peek returns the whole state of keys on one side, and changes nothing.
func (f *Fleet) Peek(ctx context.Context, l *topology.Layout, side topology.Side, keys []string) []keystate.Entry {
	return f.read(ctx, l, side, wholeStates, keys)
}

// depth is how much a read finds out.
type depth int

const (
	valuesOnly depth = iota
	wholeStates
	depths
)

func (d depth) fetch(ctx context.Context, c backend, keys []string) ([]keystate.Entry, error) {
	if d == wholeStates {
		reply, err := c.run(ctx, script.Read, 0, keys).Slice() // it looks at no epoch
		return stateEntries(reply), err
	}
	reply, err := c.values(ctx, keys)
	return valueEntries(reply), err
}

// read lets callers share a command that has not been sent yet, so none gets a
// state from before its call. It ends within twice the Timeout.
func (f *Fleet) read(ctx context.Context, l *topology.Layout, side topology.Side, d depth, keys []string) []keystate.Entry {
	seats, ok := f.join(make([]seat, 0, 16), l, side, d, keys)
	if !ok {
		return f.gather(ctx, l, side, keys, func(ctx context.Context, c backend, batch []string, _ []int) ([]keystate.Entry, error) {
			return d.fetch(ctx, c, batch)
		})
	}
	out := make([]keystate.Entry, len(keys))
	var hurry <-chan time.Time
	if deadline, ok := ctx.Deadline(); ok {
		if half := time.Until(deadline) / 2; half < 2*f.options.Timeout { // the rest is for Postgres
			timer := time.NewTimer(half)
			defer timer.Stop()
			hurry = timer.C
		}
	}
	var gaveUp error
	for i, s := range seats {
		if gaveUp == nil && !s.over.Load() {
			gaveUp = s.await(ctx, hurry)
		}
		switch {
		case !s.over.Load():
			s.abandoned.Store(true)
			out[i].Err = explain(l.Holder(side, keys[i]), gaveUp)
		case s.err != nil:
			out[i].Err = s.err
		default:
			out[i] = s.entries[s.at]
		}
	}
	return out
}

// join appends a seat for each key, or for none. Many keys need no company, and in a cluster one master's fault would fail all who share.
func (f *Fleet) join(seats []seat, l *topology.Layout, side topology.Side, d depth, keys []string) (_ []seat, ok bool) {
	if len(keys) > sharedKeys {
		return nil, false
	}
	table, holders := l.Table(side), make([]*shard, 0, 16)
	for _, key := range keys {
		id, recent := table.Ring.Owner(key), holders[max(0, len(holders)-8):]
		if i := slices.IndexFunc(recent, func(s *shard) bool { return s.ID == id }); i >= 0 {
			holders = append(holders, recent[i])
		} else if s, err := f.shard(l, table.Node(id)); err == nil && s.cluster == nil {
			holders = append(holders, s)
		} else {
			return nil, false
		}
	}
	for i, s := range holders {
		seats = append(seats, s.reads[d].join(keys[i]))
	}
	return seats, true
}

// valueEntries reads the reply to MGET.
func valueEntries(reply []any) []keystate.Entry {
	entries := make([]keystate.Entry, len(reply))
	for i, v := range reply {
		if text, ok := v.(string); ok {
			entries[i].State, entries[i].Value = keystate.Found, bytesOf(text)
		}
	}
	return entries
}

// stateEntries reads the reply of the script read.
func stateEntries(reply []any) []keystate.Entry {
	entries := make([]keystate.Entry, len(reply)/3)
	for i := range entries {
		state, _ := reply[3*i].(int64)
		text, _ := reply[3*i+1].(string)
		ttl, _ := reply[3*i+2].(int64)
		e := &entries[i]
		if e.State, e.TTL = keystate.State(state), time.Duration(max(ttl, 0))*time.Millisecond; e.State == keystate.Found {
			e.Value = bytesOf(text)
		} else {
			e.Token = keystate.Token(text)
		}
	}
	return entries
}

// bytesOf spares a copy of a big value. go-redis reads each string of a reply into memory of its own.
func bytesOf(text string) []byte {
	if len(text) < 64 {
		return []byte(text)
	}
	return unsafe.Slice(unsafe.StringData(text), len(text))
}
