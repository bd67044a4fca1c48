package l1

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

// Change is a client's step from one state to the next that it has read. Old is nil for its first state.
type Change struct {
	Old, Next *deployment.State
}

// SameHistory reports whether both states are of one incarnation, so that their epochs and positions compare.
func (c Change) SameHistory() bool {
	return c.Old != nil && c.Old.Incarnation == c.Next.Incarnation
}

// KeepsFeed reports whether the subscription to n may go on. Under a new term it may lead to a deposed server.
func (c Change) KeepsFeed(n topology.Node) bool {
	return c.SameHistory() && c.Old.Terms[n.Addr] == c.Next.Terms[n.Addr]
}

// KeepsEverything reports whether every key, plain or not, is still what it was and on the server that it was.
// Whoever cannot ask Drops for each of its keys goes by this.
func (c Change) KeepsEverything() bool {
	if !c.SameHistory() || c.Next.Epoch != c.Old.Epoch+1 {
		return false
	}
	before := c.Old.Table(c.Old.Serving())
	after := c.Next.Table(c.Next.Serving())
	sameServers := !slices.ContainsFunc(before.Nodes(), func(n topology.Node) bool { return !c.KeepsFeed(n) })
	samePlaces := len(topology.Moves(before, after)) == 0 && before.Ring.Hashing() == after.Ring.Hashing() &&
		slices.Equal(before.Ring.Together(), after.Ring.Together())
	sameFamilies := c.Old.ConfigVersion == c.Next.ConfigVersion && slices.Equal(c.Old.Held, c.Next.Held)
	return sameServers && samePlaces && sameFamilies
}

// Drops reports whether the entry of key, which was kept as one of family f, must leave L1.
func (c Change) Drops(key string, f *family.Family) bool {
	// Across an epoch that was not seen, a range may have gone and come back.
	if !c.SameHistory() || c.Next.Epoch != c.Old.Epoch+1 {
		return true
	}

	// Rule l1-moved-range: an entry ends when its range moves. Without it: the key moves to another shard, while
	// its entry still depends on the feed of the first; it is cleared during a gap in the new shard's feed; the
	// first feed is unbroken and timely, so L1 serves the old value, even after Sync.
	if servingNode(c.Old, key) != servingNode(c.Next, key) {
		return true
	}

	return c.Old.ConfigVersion != c.Next.ConfigVersion && !c.nextConfigAllows(key, f)
}

func servingNode(s *deployment.State, key string) topology.Node { return s.Holder(s.Serving(), key) }

// nextConfigAllows reports whether key still belongs to its family, and may be kept for as long as before.
func (c Change) nextConfigAllows(key string, before *family.Family) bool {
	after, _, err := c.Next.Config.Families.Resolve(key)
	if err != nil || after.Name != before.Name {
		return false
	}
	return after.L1 >= before.L1 && !after.NoL1 && c.Next.Cacheable(after)
}
