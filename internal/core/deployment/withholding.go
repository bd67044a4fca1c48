package deployment

import (
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Withholding keeps the keys of some prefixes from the proxy's clients, while those prefixes are about to be kept
// together, or to be so no longer. It is a stored format. A nil Withholding keeps back nothing.
type Withholding struct {
	// ID tells it from that of any other apply.
	ID       string            `json:"id"`
	Prefixes topology.Prefixes `json:"prefixes"`
	// Limit is how long the leader lets it last.
	Limit time.Duration `json:"limit_ns"`
}

// Covers reports whether the key with this name on a shard is withheld.
func (w *Withholding) Covers(name string) bool { return w != nil && w.Prefixes.Of(name) != "" }

// Is reports whether w and other are one withholding, and not nil.
func (w *Withholding) Is(other *Withholding) bool {
	return w != nil && other != nil && w.ID == other.ID
}
