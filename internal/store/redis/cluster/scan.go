package cluster

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// A cluster's cursor is a master's own in these low bits, and that master's place in the survey above them.
const cursorBits = 52

// Page goes through the masters one after another. It may miss keys whose hash slots move meanwhile.
func (c *Cluster) Page(ctx context.Context, cursor uint64, pattern string, count int) ([]string, uint64, error) {
	masters, err := c.survey(ctx)
	place := cursor >> cursorBits
	if err != nil || place >= uint64(len(masters)) {
		return nil, 0, err
	}

	client := c.options.NewClient(masters[place].Addr)
	defer func() { _ = client.Close() }()
	keys, next, err := client.Scan(ctx, cursor&(1<<cursorBits-1), pattern, int64(count)).Result()
	if next == 0 {
		place = (place + 1) % uint64(len(masters))
	}
	return keys, place<<cursorBits | next, err
}

// Tour returns the masters to scan in turn, and a text that changes with the place that any hash slot is at or is going to.
// While that stays, the tour meets every key. During a migration it has each master twice, as a key may slip back to one that has been scanned.
func (c *Cluster) Tour(ctx context.Context) (addrs []string, placing string, _ error) {
	masters, err := c.survey(ctx)
	for _, master := range masters {
		addrs = append(addrs, master.Addr)
		placing += master.Server
	}
	if slices.ContainsFunc(masters, func(m trust.Master) bool { return m.Migrating }) {
		addrs = append(addrs, addrs...)
		placing += "migrating"
	}
	return addrs, placing + strings.Join(destinations(masters), ""), err
}

// PageOf is one SCAN of a master, which must be trusted.
func (c *Cluster) PageOf(ctx context.Context, addr string, cursor uint64, pattern string, count int) ([]string, uint64, error) {
	options := c.options.ForServer(addr)
	options.OnConnect = c.checkConnection
	client := redis.NewClient(options)
	defer func() { _ = client.Close() }()
	return client.Scan(ctx, cursor, pattern, int64(count)).Result()
}

// Scan visits, in batches, at least the matching keys that the cluster holds throughout.
//
// A key can slip from a master that is yet to be scanned to one that has been. So while hash
// slots move it scans again, until no slot can have taken its keys along in two passes running.
func (c *Cluster) Scan(ctx context.Context, prefix string, match func(string) bool, visit func([]string) error) error {
	before, err := c.survey(ctx)
	if err != nil {
		return err
	}
	var passes scanPasses
	for {
		for _, master := range before {
			if err := c.scanMaster(ctx, master.Addr, prefix, match, visit); err != nil {
				return err
			}
		}
		after, err := c.survey(ctx)
		if err != nil {
			return err
		}
		enough := passes.finish(before, after)
		if enough {
			return nil
		}
		before = after
	}
}

func (c *Cluster) scanMaster(
	ctx context.Context, addr, prefix string, match func(string) bool, visit func([]string) error,
) error {
	client := c.options.NewClient(addr)
	defer func() { _ = client.Close() }()
	page := func(cursor uint64) ([]string, uint64, error) {
		return client.Scan(ctx, cursor, shardconn.WithPrefix(prefix), shardconn.ScanCount).Result()
	}
	return shardconn.Walk(page, match, visit)
}

// scanPasses decides when a scan has made enough passes over the masters.
type scanPasses struct {
	// slipped says for each hash slot whether its keys may have escaped the last pass. It is nil before the first.
	slipped []bool
}

// finish takes the surveys from either side of a pass, and reports whether every key has been seen by now.
func (p *scanPasses) finish(before, after []trust.Master) (enough bool) {
	was := destinations(before)
	is := destinations(after)
	firstPass := p.slipped == nil
	slipped := make([]bool, trust.HashSlots)
	slippedTwice := false
	for slot := range slipped {
		slipped[slot] = was[slot] != is[slot]
		if slipped[slot] && !firstPass && p.slipped[slot] {
			slippedTwice = true
		}
	}
	for _, master := range before {
		for slot := range master.Leaving {
			slipped[slot%trust.HashSlots] = true
		}
	}
	p.slipped = slipped

	migrating := slices.ContainsFunc(slices.Concat(before, after), func(m trust.Master) bool { return m.Migrating })
	calm := !migrating && !slices.Contains(slipped, true)
	return calm || !firstPass && !slippedTwice
}

// destinations returns for each hash slot the master that it is going to, or else the one that has it.
func destinations(masters []trust.Master) []string {
	ids := make([]string, trust.HashSlots)
	for _, master := range masters {
		for _, slot := range master.Slots {
			ids[slot] = cmp.Or(master.Leaving[slot], master.NodeID)
		}
	}
	return ids
}
