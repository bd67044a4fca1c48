package shards

import (
	"context"
	"time"
)

// Due is Lease for values that end within window, on the side that serves. They stay in
// place. It returns the keys whose renewal token has been given for ttl.
func (f *Fleet) Due(ctx context.Context, l *Layout, token Token, ttl, window time.Duration, keys []string) (due []string) {
	entries := f.gather(ctx, l, l.Serving(), keys, func(ctx context.Context, c backend, batch []string, _ []int) ([]Entry, error) {
		given, err := c.run(ctx, dueScript, l.Epoch, batch, string(token), milliseconds(ttl), milliseconds(window)).BoolSlice()
		out := make([]Entry, len(given))
		for j := range given {
			if given[j] {
				out[j].Token = token
			}
		}
		return out, err
	})
	for i, e := range entries {
		if e.Token == token {
			due = append(due, keys[i])
		}
	}
	return due
}

// Renew is Fill after Due. It stores the entries that are Found, where the key has not been cleared since.
func (f *Fleet) Renew(ctx context.Context, l *Layout, token Token, keys []string, entries []Entry) []error {
	return f.store(ctx, l, l.Serving(), renewScript, token, keys, entries)
}

// Put stores a value with no lease, so nothing keeps it from being older than the last
// clear. With ifMissing it leaves a present value alone. It reports whether it stored.
func (f *Fleet) Put(ctx context.Context, l *Layout, key string, e Entry, ifMissing bool) (stored bool, err error) {
	if l.Moving(key) && !ifMissing { // or the other holder's copy would replace it at the next phase
		if err := f.Clear(ctx, l, []string{key}); err != nil {
			return false, err
		}
	}
	n := l.Holder(l.Serving(), key)
	err = f.onData(ctx, l, n, func(ctx context.Context, c backend) (err error) {
		stored, err = c.run(ctx, putScript, l.Epoch, []string{key}, e.Value, milliseconds(e.TTL), ifMissing).Bool()
		return err
	})
	return stored, err
}
