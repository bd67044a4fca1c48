package clears

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

const (
	// scrubbedAtOnce is the most keys of a shard that Flush scrubs by itself, since that takes only milliseconds.
	scrubbedAtOnce = 2000
	// A paced scrub looks at pacedPage keys at a time, and then rests for restPerWork times as long as that took.
	pacedPage   = 250
	restPerWork = 4
)

// Flush is a Clear of a family. A shard records it, and serves none of the family's earlier values from then on, though
// they may stay until Scrub. Subscribers are told the family's name. A target is not clear while one of its sources has failed or was skipped.
func (c *Clearer) Flush(ctx context.Context, layout *topology.Layout, keys invalidation.Selection, skip ...topology.Node) error {
	return sourcesThenTargets(layout, skip, func(n topology.Node) error {
		if topology.ParseAddress(n.Addr).Cluster { // its scripts cannot see the marker beside a key
			return c.flushByScan(ctx, layout, n, keys)
		}
		size, err := c.call(ctx, layout, n, script.Flush, nil, keys.Family, rand.Text()).Int()
		if err != nil || size > scrubbedAtOnce {
			return err
		}
		return c.scrub(ctx, layout, n, c.pager(ctx, layout, n))
	})
}

// FlushByScan is Flush for clients that check no read. It returns when the keys are gone.
func (c *Clearer) FlushByScan(ctx context.Context, layout *topology.Layout, keys invalidation.Selection, skip ...topology.Node) error {
	return sourcesThenTargets(layout, skip, func(n topology.Node) error { return c.flushByScan(ctx, layout, n, keys) })
}

func (c *Clearer) flushByScan(ctx context.Context, layout *topology.Layout, n topology.Node, keys invalidation.Selection) error {
	// From here on, no caller with an older definition of the family can fill.
	if err := c.Stamp(ctx, layout, n); err != nil {
		return err
	}
	if err := c.removeAll(ctx, layout, n, keys.Prefix, keys.Match); err != nil {
		return err
	}
	return c.run(ctx, layout, n, script.Clear, nil, keys.Family)
}

// Retire removes the keys that match from every shard, and shuts out the clears and fills of earlier epochs. Its error is a shardconn.Failures.
func (c *Clearer) Retire(ctx context.Context, layout *topology.Layout, match func(key string) bool) error {
	return sourcesThenTargets(layout, nil, func(n topology.Node) error {
		if err := c.run(ctx, layout, n, script.Retire, nil); err != nil {
			return err
		}
		return c.removeAll(ctx, layout, n, "", match)
	})
}

func (c *Clearer) removeAll(ctx context.Context, layout *topology.Layout, n topology.Node, prefix string, match func(string) bool) error {
	return c.scan(ctx, layout, n, prefix, match, func(batch []string) error { return c.run(ctx, layout, n, script.Remove, batch) })
}

// sourcesThenTargets calls a node that is both a source and a target twice (rule source-first).
func sourcesThenTargets(layout *topology.Layout, skip []topology.Node, call func(topology.Node) error) error {
	failed := shardconn.Failures{}
	leftOut := func(n topology.Node) bool { return slices.Contains(skip, n) || failed[n] != nil }
	for _, nodes := range [][]topology.Node{layout.Source.Nodes(), targetsOf(layout)} {
		nodes = slices.DeleteFunc(nodes, leftOut)
		maps.Copy(failed, shardconn.Each(nodes, call))
	}
	return failed.OrNil()
}

// targetsOf returns the nodes that some range is moving to.
func targetsOf(layout *topology.Layout) []topology.Node {
	var targets []topology.Node
	for _, move := range topology.Moves(layout.Source, layout.Target) {
		target := layout.Target.Node(move.To)
		if !slices.Contains(targets, target) {
			targets = append(targets, target)
		}
	}
	return targets
}

// Scrub makes one pass over n's keys for all of its recorded flushes, and removes the values that they
// have ended. It uses a fifth of the server's time at most.
func (c *Clearer) Scrub(ctx context.Context, layout *topology.Layout, n topology.Node) error {
	return c.scrub(ctx, layout, n, func(prefix string) shardconn.Pager {
		return func(cursor uint64) ([]string, uint64, error) {
			began := time.Now()
			keys, next, err := c.page(ctx, layout, n, prefix, cursor, pacedPage)
			loop.Sleep(ctx, restPerWork*time.Since(began))
			return keys, next, err
		}
	})
}

func (c *Clearer) scrub(ctx context.Context, layout *topology.Layout, n topology.Node, pager func(prefix string) shardconn.Pager) error {
	records, err := c.call(ctx, layout, n, script.Flushes, nil).StringSlice()
	if err != nil || len(records) == 0 {
		return err
	}
	tokens := map[string]string{} // by family
	for record := range slices.Chunk(records, 2) {
		tokens[record[0]] = record[1]
	}
	prefix := ""
	if len(tokens) == 1 {
		prefix = layout.Families.PrefixOf(records[0])
	}

	isFlushing := func(key string) bool { return tokens[layout.FamilyOf(key)] != "" }
	err = shardconn.Walk(pager(prefix), isFlushing, func(keys []string) error {
		return c.run(ctx, layout, n, script.Scrub, keys, script.WithFamilies(nil, layout, keys)...)
	})
	if err != nil {
		return err
	}

	for family, token := range tokens {
		if err := c.run(ctx, layout, n, script.Scrubbed, nil, family, token); err != nil {
			return err
		}
	}
	return nil
}
