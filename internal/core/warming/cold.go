package warming

import (
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// ration is the least time between two warm-ups of a family that is flushed again and again.
const ration = time.Minute

// Cold is a family that has had no warm-up since its last flush.
type Cold struct {
	Family string
	Reason invalidation.Reason
	// Tries tells this flush from a later one.
	Tries int64
	// SinceRationed is the time since its last warm-up that was Rationed. It is negative if a clock has stepped back.
	SinceRationed time.Duration
}

// Rationed reports whether the application can cause such flushes at any rate. The others come
// in a row when Postgres fails over, and the last of them must not wait.
func (c Cold) Rationed() bool {
	return c.Reason != invalidation.ReasonConfig && c.Reason != invalidation.ReasonSlotGap
}

// Need is what a Cold family needs now.
type Need int

// The needs.
const (
	Nothing Need = iota // it cannot be warmed, or never was warm
	Later
	WarmUp
)

// Need decides that. underWay says that an earlier warm-up of the family has not ended.
func (c Cold) Need(state *deployment.State, underWay bool) Need {
	f := state.Config.Families.Named(c.Family)
	switch {
	case f == nil || f.Load == "" || !state.Config.Warmup.Prefill:
		return Nothing
	case c.Reason == invalidation.ReasonConfig && state.ConfigVersion == 1:
		return Nothing // the first apply has flushed nothing that was cached
	case !state.Cacheable(f) || state.Empty() || underWay:
		return Later
	case c.Rationed() && c.SinceRationed.Abs() < ration:
		return Later
	}
	return WarmUp
}

// Limit returns the families that a job warms, and how their keys begin. With no names, that is all of them, and prefixes is nil.
func Limit(state *deployment.State, names []string) (families []*family.Family, prefixes []string) {
	if names == nil {
		return state.Config.Families.All(), nil
	}
	prefixes = []string{}
	for _, name := range names {
		if f := state.Config.Families.Named(name); f != nil {
			families = append(families, f)
			prefixes = append(prefixes, f.AllCopies(f.Pattern.Prefix())...)
		}
	}
	return families, prefixes
}
