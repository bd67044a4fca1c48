package invalidation

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Announced is what a client has heard of one shard's flushes, over an unbroken subscription. It never changes.
//
// A flush is done once the shard has recorded it. Its old values stay until they have been scrubbed, and only
// a checked read passes them over. So a client may send a bare MGET only if it knows of no such flush.
type Announced struct {
	// Epoch is the highest that the shard has announced.
	Epoch int64
	// Flushing names the families that have not been scrubbed since their last flush.
	Flushing []string
}

// After returns what is known once the shard has announced an epoch, and perhaps a flush or the end of a scrub.
func (a *Announced) After(epoch int64, flushing, scrubbed string) *Announced {
	if epoch <= a.Epoch && flushing == "" && scrubbed == "" {
		return a
	}
	next := &Announced{Epoch: max(a.Epoch, epoch)}
	next.Flushing = slices.DeleteFunc(slices.Clone(a.Flushing), func(name string) bool { return name == flushing || name == scrubbed })
	if flushing != "" {
		next.Flushing = append(next.Flushing, flushing)
	}
	return next
}

// MustCheck reports whether a read of key under a layout must be checked. A nil Announced has heard nothing.
func (a *Announced) MustCheck(layout *topology.Layout, key string) bool {
	// Rule checked-until-heard: a client checks its reads until the shard's feed has reached the client's own epoch. Without it: a family's query
	// changes; its flush is recorded, and the hold ends; a client learns that from Postgres before it hears of the flush; it reads the old query's value.
	if a == nil || a.Epoch < layout.Epoch {
		return true
	}
	// Rule checked-while-flushing: a client checks its reads of a family from its flush until its scrub. Without it: a flush
	// is recorded; the watermark behind it passes, and Sync returns; a bare MGET finds a value that has yet to be scrubbed.
	return len(a.Flushing) > 0 && slices.Contains(a.Flushing, layout.FamilyOf(key))
}
