package deployment

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

// State is one epoch: a layout and the configuration that goes with it. Epoch 0
// has no shards and no families. A State that is in use never changes.
type State struct {
	*topology.Layout
	Config        *config.Config
	ConfigVersion int64
	// Held names the families that must be neither read from the cache nor put
	// in it, because capture may not be using their definition yet.
	Held []string
	// AwaitsTakeover says that twemproxy may still be using the shards, so that the ring must not change.
	AwaitsTakeover bool
	// Standing says whether the database is the deployment's own. If not, Original is the
	// stored state, whose shards and CDN are not this process's to use.
	Standing Standing
	Original *State
	// Retiring has the families of earlier configurations, some of which are gone. Their values are still being
	// removed, and until that is done, their keys may not be used as plain keys.
	Retiring []family.Set
	// Withholding is nil unless an apply is changing the prefixes that the ring keeps together.
	Withholding *Withholding
}

// Cacheable reports whether f's keys may be cached in this epoch.
func (s *State) Cacheable(f *family.Family) bool { return !slices.Contains(s.Held, f.Name) }

// IsRetiring reports whether a key is of no family now, but may still have the value of one that is gone.
func (s *State) IsRetiring(key string) bool {
	wasOfFamily := slices.ContainsFunc(s.Retiring, func(former family.Set) bool { return former.NameOf(key) != "" })
	return wasOfFamily && s.Config.Families.NameOf(key) == ""
}

// IsPlain reports whether whatever a shard has under a key is a client's own.
func (s *State) IsPlain(key string) bool {
	return s.Config.Families.NameOf(key) == "" && !s.IsRetiring(key)
}

// HeldFamilies returns the families that Held names, in the order of the configuration.
func (s *State) HeldFamilies() []*family.Family {
	return slices.DeleteFunc(slices.Clone(s.Config.Families.All()), s.Cacheable)
}

// NeverCached reports whether the first configuration's hold has yet to end.
func (s *State) NeverCached() bool {
	return s.ConfigVersion <= 1 && len(s.Held) == len(s.Config.Families.All())
}

// FromFirstFormat returns the shards whose term began before the deployment was upgraded. A process
// of the first release may know such a term, and trusts the shard until it has been sealed.
func (s *State) FromFirstFormat() []topology.Node {
	return slices.DeleteFunc(s.Nodes(), func(n topology.Node) bool { return s.Terms[n.Addr] >= s.Config.UpgradedAt })
}

// Same reports whether s and other are one epoch. The number alone does not tell, since a restore of Postgres repeats numbers.
func (s *State) Same(other *State) bool {
	return s.Epoch == other.Epoch && s.Incarnation == other.Incarnation
}

// With returns a copy of s that has another layout. The copy may be changed until it is published.
func (s *State) With(l topology.Layout) *State {
	next := *s
	next.Layout = &l
	return &next
}
