package health

import (
	"math"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

// Report is the outcome of one call to a server.
type Report struct {
	trust.Report
	// Err is why the server could not be used, or nil if it answered.
	Err error
	// Denied says that Err is about credentials or rights.
	Denied bool
}

// Reports is the outcome of calling several servers at once.
type Reports map[topology.Node]Report

// OwnedByOther reports whether the server's marker is another deployment's. An incarnation begins with its deployment's id.
func (r Report) OwnedByOther(state *deployment.State) bool {
	ours, _, _ := strings.Cut(state.Incarnation, "-")
	return r.Incarnation != "" && !strings.HasPrefix(r.Incarnation, ours+"-")
}

// MayEmpty reports whether the server answers and may be emptied unasked. Its address could have gone
// to somebody else's server, so it must have no keys, or show that they are this deployment's.
func (r Report) MayEmpty(state *deployment.State) bool {
	hasMarker := r.Incarnation != "" || r.Repairing
	return r.Err == nil && !r.Replica && !r.OwnedByOther(state) && (r.Keys == 0 || hasMarker)
}

// Furthest returns the highest epoch and WAL position that any shard has seen in an incarnation.
// If Postgres, asked afterwards, has not reached them, it has been restored to an earlier point.
func (reports Reports) Furthest(incarnation string) (epoch int64, lsn uint64) {
	for _, r := range reports {
		if r.Incarnation == incarnation {
			epoch = max(epoch, r.Epoch)
			lsn = max(lsn, min(r.Watermark.LSN, math.MaxInt64)) // Postgres is given it as a bigint
		}
	}
	return epoch, lsn
}
