package warming

import (
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
)

const (
	// rankEvery is how often a family's hottest keys are listed again.
	rankEvery = 30 * time.Second

	shortestKeepPause = 50 * time.Millisecond
	longestKeepPause  = time.Second
)

// KeptWarm returns the families whose hottest keys are to be kept cached, and the pause between two rounds.
// The pause is half the shortest renewal window, so that no value runs out between rounds.
func KeptWarm(state *deployment.State) (families []*family.Family, pause time.Duration) {
	pause = longestKeepPause
	for _, f := range state.Config.Families.All() {
		if f.KeepWarm == 0 || !state.Cacheable(f) {
			continue
		}
		families = append(families, f)
		pause = min(pause, max(f.RenewalWindow()/2, shortestKeepPause))
	}
	return families, pause
}

// Ranking gathers the hottest keys of a family, hottest first and each once.
type Ranking struct {
	Keys []string

	limit  int
	listed map[string]bool
}

// NewRanking returns an empty Ranking with room for limit keys.
func NewRanking(limit int) Ranking {
	return Ranking{limit: limit, listed: map[string]bool{}}
}

// Add ranks key below those that were added before. It returns false if there is no more room.
func (r *Ranking) Add(key string) bool {
	if len(r.Keys) == r.limit {
		return false
	}
	if !r.listed[key] {
		r.listed[key] = true
		r.Keys = append(r.Keys, key)
	}
	return true
}

// RankingDue reports whether keys that were ranked at one time should be ranked again at another.
func RankingDue(rankedAt, now time.Time) bool { return now.Sub(rankedAt) > rankEvery }
