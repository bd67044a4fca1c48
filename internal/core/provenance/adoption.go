package provenance

import (
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
)

// Adoptions returns how often `admin adopt` has moved a deployment, by an incarnation. That is its id, its generation and more,
// with dashes between. After an adoption the generation begins with their number and a dot.
func Adoptions(incarnation string) int {
	_, fromGeneration, _ := strings.Cut(incarnation, "-")
	digits, _, counted := strings.Cut(fromGeneration, ".")
	count, err := strconv.Atoi(digits)
	if !counted || err != nil {
		return 0
	}
	return count
}

// LatestAdoption returns the most Adoptions that the marker of any of the deployment's shards has.
func LatestAdoption(state *deployment.State, reports health.Reports) int {
	latest := 0
	for _, report := range reports {
		if !report.OwnedByOther(state) {
			latest = max(latest, Adoptions(report.Incarnation))
		}
	}
	return latest
}

// Superseded reports whether the shards have been given to another database since this one had them.
func Superseded(state *deployment.State, reports health.Reports) bool {
	// Rule superseded: a database never takes back shards that a later adoption has marked. Without it: a deployment moves by a dump, and
	// is adopted; somebody starts the old services; the new ones pause for a deploy; the old leader hears no heartbeat, and takes over.
	return LatestAdoption(state, reports) > Adoptions(state.Incarnation)
}
