package shards

import (
	"context"
	"slices"
	"time"
	"unsafe"
)

// Get reads keys from the shards that serve them, and tells only Found from Missing. Callers share an MGET
// that has not been sent yet, so none gets a value from before its call. It ends within twice the Timeout.
func (f *Fleet) Get(ctx context.Context, l *Layout, keys []string) []Entry {
	seats, ok := f.join(make([]seat, 0, 16), l, keys)
	if !ok {
		return f.gather(ctx, l, l.Serving(), keys, func(ctx context.Context, c backend, batch []string, at []int, out []Entry) error {
			values, err := c.values(ctx, batch)
			for j, v := range values {
				out[at[j]] = valueEntry(v)
			}
			return err
		})
	}
	out := make([]Entry, len(keys))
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
			out[i].Err = explain(l.Holder(l.Serving(), keys[i]), gaveUp)
		case s.err != nil:
			out[i].Err = s.err
		default:
			out[i] = valueEntry(s.values[s.at])
		}
	}
	return out
}

// join appends a seat for each key, or for none. Many keys need no company, and in a cluster one master's fault would fail all who share.
func (f *Fleet) join(seats []seat, l *Layout, keys []string) (_ []seat, ok bool) {
	if len(keys) > sharedKeys {
		return nil, false
	}
	table, holders := l.Table(l.Serving()), make([]*shard, 0, 16)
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
		seats = append(seats, s.reads.join(keys[i]))
	}
	return seats, true
}

// valueEntry reads an element of MGET's reply.
func valueEntry(reply any) Entry {
	if text, ok := reply.(string); ok {
		return Entry{State: Found, Value: bytesOf(text)}
	}
	return Entry{}
}

// bytesOf spares a copy of a big value. go-redis reads each string of a reply into memory of its own.
func bytesOf(text string) []byte {
	if len(text) < 64 {
		return []byte(text)
	}
	return unsafe.Slice(unsafe.StringData(text), len(text))
}
