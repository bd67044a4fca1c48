package move

import (
	"fmt"
	"time"
)

// workerPatience is how long a warm-up may go without a worker before the operator is asked whether one runs.
const workerPatience = 5 * time.Second

// Progress is how far a move's warm-up has come. The zero value is that of a move which has no warm-up yet.
type Progress struct {
	// At most one of these is set: its keys are yet to be listed, are being filled, or need no more work.
	Unlisted, Running, Finished bool

	KeysTotal, KeysDone int64
	Problem             string

	Age  time.Duration // since it was made
	Ran  time.Duration // since it began, until it ended
	Idle time.Duration // since a worker last took or ended a batch
}

// KeysPerSecond returns the average so far, or 0 if there is none.
func (p Progress) KeysPerSecond() float64 {
	if p.KeysDone <= 0 || p.Ran <= 0 {
		return 0
	}
	return float64(p.KeysDone) / p.Ran.Seconds()
}

// SecondsLeft estimates how long m's warm-up will still run under a rate limit. It returns 0 if that is not known.
func (m Record) SecondsLeft(p Progress, rateLimit int) float64 {
	// Pauses and changes of rate make the average a poor guide, so a steered move goes by its limit alone.
	limited := rateLimit > 0
	if !p.Running || p.KeysDone <= 0 || m.Steered && !limited {
		return 0
	}
	pace := p.KeysPerSecond()
	if limited && (m.Steered || pace > float64(rateLimit)) {
		pace = float64(rateLimit)
	}
	return float64(p.KeysTotal-p.KeysDone) / pace
}

// WaitsFor says what holds m up, and what it needs; or "" if nothing does. turn is the move that has the turn.
func (m Record) WaitsFor(warmup Progress, turn Record) string {
	switch {
	case m.State.Ended():
		return ""
	case m.Paused:
		return "for `admin move resume`"
	case m.State == Queued && turn.ID != m.ID:
		return fmt.Sprintf("for move %d (%s) to end", turn.ID, turn.Request)
	case m.Problem != "":
		return m.Problem
	case m.State != Warming || warmup.Finished:
		return ""
	case warmup.Unlisted && warmup.Age > workerPatience:
		return "for a warm-up worker to list the hot keys: is one running?"
	case warmup.Problem != "":
		return warmup.Problem
	case warmup.Idle > workerPatience:
		return "for a warm-up worker to take the next batch: is one running?"
	}
	return ""
}
