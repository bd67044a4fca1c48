package health

import (
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

// minChecks keeps a leader that was itself frozen from taking one late reply for a long silence.
const minChecks = 3

// Streak is an unbroken run of checks with one result. The zero value has lasted no time.
type Streak struct {
	since  time.Time
	checks int
}

// Lasted reports whether the run has gone on for d, and for enough checks.
func (s Streak) Lasted(d time.Duration, now time.Time) bool {
	return s.checks >= minChecks && now.Sub(s.since) >= d
}

// Streaks has the nodes that had the result at the last check.
type Streaks map[topology.Node]Streak

// Extend returns the streaks after a check, begun at began, in which just these nodes had the result.
func (s Streaks) Extend(nodes []topology.Node, began time.Time) Streaks {
	next := Streaks{}
	for _, n := range nodes {
		run, ongoing := s[n]
		if !ongoing {
			run.since = began
		}
		run.checks++
		next[n] = run
	}
	return next
}
