package shards

import (
	"cmp"
	"context"
	"slices"
)

func (c *cluster) page(ctx context.Context, cursor uint64, pattern string, count int) ([]string, uint64, error) {
	all, err := c.survey(ctx)
	at := cursor >> cursorBits
	if err != nil || at >= uint64(len(all)) {
		return nil, 0, err
	}
	client := c.options.connect(all[at].addr, nil)
	defer func() { _ = client.Close() }()
	keys, next, err := client.Scan(ctx, cursor&(1<<cursorBits-1), pattern, int64(count)).Result()
	if next == 0 {
		at = (at + 1) % uint64(len(all))
	}
	return keys, at<<cursorBits | next, err
}

// scan is Fleet.scan. A key can slip from a master that is yet to be scanned to one that has been, so while
// slots move it scans again, until no slot can have taken its keys along in two passes running.
func (c *cluster) scan(ctx context.Context, prefix string, match func(string) bool, visit func([]string) error) error {
	before, err := c.survey(ctx)
	for slippery := []bool(nil); err == nil; {
		for _, m := range before {
			client := c.options.connect(m.addr, nil)
			err := walk(func(cursor uint64) ([]string, uint64, error) {
				return client.Scan(ctx, cursor, globEscaper.Replace(prefix)+"*", 2*BatchKeys).Result()
			}, match, visit)
			if _ = client.Close(); err != nil {
				return err
			}
		}
		var after []master
		if after, err = c.survey(ctx); err != nil {
			break
		}
		was, is := destinations(before), destinations(after)
		moved, twice := make([]bool, slotCount), false
		for slot := range moved {
			moved[slot] = was[slot] != is[slot]
			twice = twice || moved[slot] && slippery != nil && slippery[slot]
		}
		for _, m := range before {
			for slot := range m.leaving {
				moved[slot%slotCount] = true
			}
		}
		calm := !slices.Contains(moved, true) && !slices.ContainsFunc(slices.Concat(before, after), func(m master) bool { return m.migrating })
		if calm || slippery != nil && !twice {
			return nil
		}
		before, slippery = after, moved
	}
	return err
}

// destinations returns for each slot the master that it is going to, or else the one that has it.
func destinations(all []master) []string {
	owners := make([]string, slotCount)
	for _, m := range all {
		for _, slot := range m.slots {
			owners[slot] = cmp.Or(m.leaving[slot], m.id)
		}
	}
	return owners
}
