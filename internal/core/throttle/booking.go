package throttle

import "time"

const (
	// MaxBatch is the most keys in a batch.
	MaxBatch = 500
	// ClaimAhead is how long before its turn a batch may be claimed. It covers the
	// round trips, and keeps one worker from booking all the turns.
	ClaimAhead = 80 * time.Millisecond
	// maxTurn matters only for a batch that is tried again after the rate was lowered.
	maxTurn = 2 * time.Second
)

// BatchSize returns a tenth of a second's keys, so that a low rate does not come in bursts.
func BatchSize(rate int) int {
	if rate == 0 {
		return MaxBatch
	}
	return min(max(rate/10, 1), MaxBatch)
}

// UntilClaim returns how long it is until the next turn may be claimed, or 0 if it may be now.
func (t *Throttle) UntilClaim() time.Duration {
	return max(0, t.Next.Sub(t.Now)-ClaimAhead)
}

// Book reserves the next turn for a number of keys, at a pace that Pace gave. It returns
// how long to wait before starting on them. Time that went unused is not saved up.
func (t *Throttle) Book(keys, pace int) (wait time.Duration) {
	if pace == 0 {
		return 0
	}
	wait = max(0, t.Next.Sub(t.Now))
	turn := min(time.Duration(keys)*time.Second/time.Duration(pace), maxTurn)
	t.Next = t.Now.Add(wait + turn)
	return wait
}

// PayFor books a turn for keys that have been worked on already, and returns how long it is until that turn ends.
func (t *Throttle) PayFor(keys, pace int) (pause time.Duration) {
	if pace <= 0 {
		return 0
	}
	t.Book(keys, pace)
	return t.Next.Sub(t.Now)
}
