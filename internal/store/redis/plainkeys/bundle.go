package plainkeys

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
)

// destination is where calls can share a transaction: on one shard, and in a cluster in one hash slot.
type destination struct {
	node topology.Node
	slot int
}

func destinationOf(layout *topology.Layout, key string) destination {
	if layout.OnCluster() {
		return destination{slot: cluster.Slot(key)}
	}
	return destination{node: layout.Holder(layout.Serving(), key)}
}

// bundle returns calls with those of each transaction replaced by one call for each destination. That is
// done for each try, so the part that a new ring has fenced off is dealt out again, and only that.
func bundle(layout *topology.Layout, calls []*Call) (bundled []*Call) {
	for len(calls) > 0 {
		transaction := calls[0].Transaction
		count := 1
		for count < len(calls) && calls[count].Transaction == transaction {
			count++
		}
		if transaction == 0 {
			bundled = append(bundled, calls[:count]...)
		} else {
			bundled = append(bundled, bundleTransaction(layout, calls[:count])...)
		}
		calls = calls[count:]
	}
	return bundled
}

// bundleTransaction sends a call with no key along with the first that has one.
func bundleTransaction(layout *topology.Layout, calls []*Call) (bundles []*Call) {
	firstKeyed := calls[max(0, slices.IndexFunc(calls, func(c *Call) bool { return !c.keyless() }))]
	bundleFor := map[destination]*Call{}
	for _, c := range calls {
		leader := c
		if c.keyless() {
			leader = firstKeyed
		}
		to := destinationOf(layout, leader.key())
		if bundleFor[to] == nil {
			bundleFor[to] = &Call{Effect: Writes, Watch: c.Watch}
			bundles = append(bundles, bundleFor[to])
		}
		bundleFor[to].include(c)
	}
	return bundles
}

func (c *Call) include(member *Call) {
	c.members = append(c.members, member)
	c.Keys = append(c.Keys, member.Keys...)
	c.Prefixes = append(c.Prefixes, member.Prefixes...)
	c.Request = append(c.Request, member.Request...)
	c.Count += member.Count
}

// unbundle gives each member of a bundle its share of the outcome.
func (c *Call) unbundle() {
	replies := c.Reply
	for _, member := range c.members {
		member.reset()
		member.Err = c.Err
		member.Refused = c.Refused
		if c.Err != nil || c.Refused {
			member.Reply = c.Reply
			continue
		}
		rest := replies
		for range member.Count {
			_, rest = resp.Cut(rest)
		}
		end := len(replies) - len(rest)
		member.Reply = replies[:end:end]
		replies = rest
	}
}
