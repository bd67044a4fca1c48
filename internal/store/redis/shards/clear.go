package shards

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// Clear removes keys, with their leases, from all their holders but those in
// skip, and tells each shard's subscribers. Its error is a Failures.
//
// A key is clear only if none of its holders failed or was skipped, and the
// epoch in Postgres is still l's afterwards. Otherwise, clear it again.
func (f *Fleet) Clear(ctx context.Context, l *topology.Layout, keys []string, skip ...topology.Node) error {
	failed := Failures{}
	pass := func(side topology.Side, keys []string) {
		maps.Copy(failed, scatter(l, side, keys, func(n topology.Node, batch []string, _ []int) error {
			if slices.Contains(skip, n) {
				return nil
			}
			return f.exec(ctx, l, n, script.Clear, batch)
		}))
	}
	keys = slices.DeleteFunc(slices.Clone(keys), topology.IsOwn)
	// Source first. In the other order: the target is cleared; a reader leases it
	// and copies the old value from the source; the source is cleared; the reader
	// stores the old value, and nothing clears it again.
	pass(topology.Source, keys)
	pass(topology.Target, slices.DeleteFunc(keys, func(key string) bool { return !l.Moving(key) }))
	return failed.orNil()
}

// Flush is a Clear of a Selection. Subscribers are told the family's name in place
// of its keys. A target is not clear while one of its sources has failed or was skipped.
func (f *Fleet) Flush(ctx context.Context, l *topology.Layout, keys invalidation.Selection, skip ...topology.Node) error {
	var targets []topology.Node
	for _, m := range topology.Moves(l.Source, l.Target) {
		if n := l.Target.Node(m.To); !slices.Contains(targets, n) {
			targets = append(targets, n)
		}
	}
	failed := Failures{}
	for _, nodes := range [][]topology.Node{l.Source.Nodes(), targets} {
		nodes = slices.DeleteFunc(nodes, func(n topology.Node) bool { return slices.Contains(skip, n) || failed[n] != nil })
		maps.Copy(failed, each(nodes, func(n topology.Node) error {
			// From here on, no caller with an older definition of the family can fill.
			err := f.Stamp(ctx, l, n)
			if err == nil {
				err = f.scan(ctx, l, n, keys.Prefix, keys.Match, func(batch []string) error { return f.exec(ctx, l, n, script.Remove, batch) })
			}
			if err == nil {
				err = f.exec(ctx, l, n, script.Clear, nil, keys.Family)
			}
			return err
		}))
	}
	return failed.orNil()
}

// Stamp raises n's epoch to l's, which shuts out fills under older rings and
// tells subscribers to reload.
func (f *Fleet) Stamp(ctx context.Context, l *topology.Layout, n topology.Node) error {
	return f.exec(ctx, l, n, script.Clear, nil)
}

// Sweep stamps n and deletes the keys that l's Target gives to another node. It
// passes each batch to before, if not nil, and then deletes it. It ends with
// ErrFenced once n has seen a later epoch.
func (f *Fleet) Sweep(ctx context.Context, l *topology.Layout, n topology.Node, before func(keys []string) error) error {
	if err := f.exec(ctx, l, n, script.Remove, nil); err != nil {
		return err
	}
	moved := func(key string) bool { return l.Holder(topology.Target, key) != n }
	return f.scan(ctx, l, n, "", moved, func(keys []string) error {
		if before != nil {
			if err := before(keys); err != nil {
				return err
			}
		}
		return f.exec(ctx, l, n, script.Remove, keys)
	})
}

// Page returns about count of n's keys, from a cursor on, and the next cursor. That is 0 at the end, as for SCAN.
func (f *Fleet) Page(ctx context.Context, l *topology.Layout, n topology.Node, cursor uint64, count int) (keys []string, next uint64, err error) {
	return f.page(ctx, l, n, "", cursor, count)
}

func (f *Fleet) page(ctx context.Context, l *topology.Layout, n topology.Node, prefix string, cursor uint64, count int) (keys []string, next uint64, err error) {
	err = f.onControl(ctx, l, n, func(ctx context.Context, c backend) (err error) {
		keys, next, err = c.page(ctx, cursor, globEscaper.Replace(prefix)+"*", count)
		return err
	})
	return slices.DeleteFunc(keys, topology.IsOwn), next, err
}

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// scan visits, in batches, at least the matching keys that n holds throughout.
func (f *Fleet) scan(ctx context.Context, l *topology.Layout, n topology.Node, prefix string, match func(string) bool, visit func([]string) error) error {
	if s, err := f.shard(l, n); err == nil && s.cluster != nil {
		return explain(n, s.cluster.scan(ctx, prefix, match, visit))
	}
	return walk(func(cursor uint64) ([]string, uint64, error) { return f.page(ctx, l, n, prefix, cursor, 2*BatchKeys) }, match, visit)
}

// walk is scan for the pages of one server.
func walk(page func(cursor uint64) (keys []string, next uint64, err error), match func(string) bool, visit func([]string) error) error {
	var (
		cursor uint64
		found  []string
	)
	for {
		keys, next, err := page(cursor)
		cursor, found = next, append(found, slices.DeleteFunc(keys, func(key string) bool { return topology.IsOwn(key) || !match(key) })...)
		for err == nil && (len(found) >= BatchKeys || cursor == 0 && len(found) > 0) {
			size := min(len(found), BatchKeys)
			err, found = visit(found[:size:size]), found[size:]
		}
		if err != nil || cursor == 0 {
			return err
		}
	}
}

func (f *Fleet) exec(ctx context.Context, l *topology.Layout, n topology.Node, s *script.Script, keys []string, args ...any) error {
	return f.onControl(ctx, l, n, func(ctx context.Context, c backend) error {
		return c.run(ctx, s, l.Epoch, keys, args...).Err()
	})
}
