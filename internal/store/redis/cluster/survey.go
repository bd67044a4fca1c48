package cluster

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// MasterOf asks every master, and returns the address of the one that has key's hash slot.
func (c *Cluster) MasterOf(ctx context.Context, key string) (addr string, err error) {
	masters, err := c.survey(ctx)
	for _, m := range masters {
		if slices.Contains(m.Slots, Slot(key)) {
			addr = m.Addr
		}
	}
	return addr, err
}

// MasterAddrs returns the masters that one node knows of, in order. It asks no other.
func (c *Cluster) MasterAddrs(ctx context.Context) ([]string, error) {
	nodes, err := c.unchecked.ClusterNodes(ctx).Result()
	return slices.Sorted(maps.Keys(mastersToAsk(parseNodes(nodes)))), err
}

// survey returns what every master says of itself, in the order of their ids. It fails unless
// they have all hash slots between them. A master with no slots may be silent, and is then left out.
func (c *Cluster) survey(ctx context.Context) ([]trust.Master, error) {
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	nodes, err := c.unchecked.ClusterNodes(ctx).Result()
	if err != nil {
		return nil, err
	}
	hasSlots := mastersToAsk(parseNodes(nodes))

	var (
		mu      sync.Mutex
		masters []trust.Master
	)
	failed := shardconn.Each(slices.Collect(maps.Keys(hasSlots)), func(addr string) error {
		master, err := c.ask(ctx, addr)
		if err != nil || master.Replica { // the list may be older than a failover
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		masters = append(masters, master)
		return nil
	})
	for addr, err := range failed {
		if hasSlots[addr] {
			return nil, fmt.Errorf("the master at %s: %w", addr, err)
		}
	}

	if covered := coveredSlots(masters); covered < trust.HashSlots {
		return nil, fmt.Errorf("only %d of its %d slots have a master", covered, trust.HashSlots)
	}
	slices.SortFunc(masters, func(a, b trust.Master) int { return strings.Compare(a.NodeID, b.NodeID) })
	return masters, nil
}

func (c *Cluster) ask(ctx context.Context, addr string) (trust.Master, error) {
	client := c.options.NewClient(addr)
	defer func() { _ = client.Close() }()
	pipe := client.Pipeline()
	about := pipe.Info(ctx)
	size := pipe.DBSize(ctx)
	nodes := pipe.ClusterNodes(ctx)
	if _, err := pipe.Exec(ctx); err != nil {
		return trust.Master{}, err
	}

	master := ownSlots(parseNodes(nodes.Val()))
	master.Addr = addr
	master.Report = trust.Info(about.Val()).Report(size.Val())
	return master, nil
}

func coveredSlots(masters []trust.Master) int {
	covered := map[int]bool{}
	for _, m := range masters {
		for _, slot := range m.Slots {
			covered[slot] = true
		}
	}
	return len(covered)
}
