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
}

// Cacheable reports whether f's keys may be cached in this epoch.
func (s *State) Cacheable(f *family.Family) bool { return !slices.Contains(s.Held, f.Name) }

// NeverCached reports whether the first configuration's hold has yet to end.
func (s *State) NeverCached() bool {
	return s.ConfigVersion <= 1 && len(s.Held) == len(s.Config.Families.All())
}

// Same reports whether s and t are one epoch.
func (s *State) Same(t *State) bool { return s.Epoch == t.Epoch && s.Incarnation == t.Incarnation }

// With returns a copy of s that has another layout, for Publish.
func (s *State) With(l topology.Layout) *State {
	next := *s
	next.Layout = &l
	return &next
}
