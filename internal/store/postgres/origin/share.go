package origin

import (
	"container/list"
	"context"
	"sync"
)

// mayTake reports whether a family that has some connections may take another of those that are free. It leaves the others
// about a fifth, since a load that waits for a lock keeps its connection for seconds.
func mayTake(has, free int) bool { return free > 0 && (has == 0 || free > 1+has/4) }

// shares deals the connections of a pool out to families. Those of one family wait their turn in order.
type shares struct {
	mu       sync.Mutex
	free     int
	reserves bool              // whether mayTake applies
	families map[string]*share // those that have a connection or wait for one
}

type share struct {
	has     int
	waiting list.List // of channels, each closed when its caller has a connection
}

func newShares(limit int) *shares { return &shares{free: limit, families: map[string]*share{}} }

// ShareAmong says how many families there are. Until there are several, one may use the whole pool.
func (o *Origin) ShareAmong(families int) {
	o.shares.mu.Lock()
	defer o.shares.mu.Unlock()
	o.shares.reserves = families > 1
	o.shares.deal()
}

// take returns once the family may use a connection, which it must give back. Its only error is that of ctx.
func (s *shares) take(ctx context.Context, family string) error {
	granted := make(chan struct{})
	s.mu.Lock()
	own := s.families[family]
	if own == nil {
		own = &share{}
		s.families[family] = own
	}
	place := own.waiting.PushBack(granted)
	s.deal()
	s.mu.Unlock()

	select {
	case <-granted:
		return nil
	case <-ctx.Done():
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-granted: // just now
		own.has--
		s.free++
	default:
		own.waiting.Remove(place)
	}
	s.deal()
	return ctx.Err()
}

func (s *shares) giveBack(family string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.families[family].has--
	s.free++
	s.deal()
}

// deal gives each free connection to the waiting family that has the fewest. It runs under the lock.
func (s *shares) deal() {
	for {
		var next *share
		for name, candidate := range s.families {
			switch {
			case candidate.waiting.Len() > 0 && (next == nil || candidate.has < next.has):
				next = candidate
			case candidate.waiting.Len() == 0 && candidate.has == 0:
				delete(s.families, name)
			}
		}
		if next == nil || s.free == 0 || (s.reserves && !mayTake(next.has, s.free)) {
			return
		}
		next.has++
		s.free--
		close(next.waiting.Remove(next.waiting.Front()).(chan struct{}))
	}
}
