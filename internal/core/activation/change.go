package activation

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// Change is what a configuration does to the families when it replaces the present one.
type Change struct {
	// Held names the families of the next epoch that are held: those that change, and those that were held already.
	Held []string
	// Flushes is empty if no family changes. It is never nil, since it is stored as a JSON array.
	Flushes []invalidation.Flush
	// Flushed names the family of each flush, once.
	Flushed []string
	// Retiring is that of the next epoch.
	Retiring []family.Set
}

// Plan compares next with the present configuration. missing is the families of next that
// capture has missed changes of, or may be missing them now. They count as changed.
func Plan(state *deployment.State, next *config.Config, missing []*family.Family) Change {
	changed := state.Config.Families.Changed(next.Families)

	// No change is sure to be seen while capture goes from one source to another.
	newSource := next.Debezium != state.Config.Debezium
	for _, f := range next.Families.All() {
		if !slices.Contains(changed, f) && (newSource || slices.Contains(missing, f)) {
			changed = append(changed, f)
		}
	}

	change := Change{Flushes: []invalidation.Flush{}}
	for _, f := range next.Families.All() {
		if slices.Contains(changed, f) || !state.Cacheable(f) {
			change.Held = append(change.Held, f.Name)
		}
	}
	for _, f := range changed {
		reason := invalidation.ReasonConfig
		if !next.Families.Keeps(f) {
			reason = invalidation.ReasonRemoved
		}
		change.Flushes = append(change.Flushes, invalidation.FlushOf(f, reason))

		// A family with a new key pattern is flushed under the old one and the new.
		if !slices.Contains(change.Flushed, f.Name) {
			change.Flushed = append(change.Flushed, f.Name)
		}
	}

	// At the first format, the flush of a removed family does this work.
	change.Retiring = state.Retiring
	if next.Format != config.FirstFormat && slices.ContainsFunc(changed, func(f *family.Family) bool { return !next.Families.Keeps(f) }) {
		change.Retiring = append(slices.Clone(state.Retiring), state.Config.Families.KeysOnly())
	}
	return change
}
