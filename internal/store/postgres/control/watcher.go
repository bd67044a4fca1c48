package control

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/deployment"
)

// quickReply is the longest query that is used to compare Postgres's clock with ours, after the first.
const quickReply = 100 * time.Millisecond

// Watcher keeps the last State that it read. It is safe for concurrent use.
type Watcher struct {
	life    context.Context
	conn    Conn
	adopt   func(old, next *deployment.State, publish func())
	current atomic.Pointer[deployment.State]
	ahead   atomic.Int64 // how far Postgres's clock is ahead of ours
	reads   flight.Group[struct{}, *deployment.State]
}

// NewWatcher returns a Watcher that has no state until its first Refresh. Its queries end with life.
//
// adopt, if not nil, is called for each new state, one at a time and before any
// Refresh returns it. It must call publish, which makes the state Current. old
// is nil the first time.
func NewWatcher(life context.Context, c Conn, adopt func(old, next *deployment.State, publish func())) *Watcher {
	if adopt == nil {
		adopt = func(_, _ *deployment.State, publish func()) { publish() }
	}
	return &Watcher{life: life, conn: c, adopt: adopt}
}

// Current returns the last state that was read.
func (w *Watcher) Current() *deployment.State { return w.current.Load() }

// Refresh returns a state that was the present one at some moment during the call.
// Callers that come together are answered by one query.
func (w *Watcher) Refresh(ctx context.Context) (*deployment.State, error) {
	return w.reads.Do(ctx, struct{}{}, w.read)
}

// read asks for the present epoch, and loads its state if that is new.
func (w *Watcher) read() (*deployment.State, error) {
	asked := time.Now()
	present, err := w.conn.head(w.life)
	if err != nil {
		return nil, err
	}
	old := w.Current()

	// Postgres is taken to have read its clock halfway through the query.
	took := time.Since(asked)
	if old == nil || took < quickReply {
		w.ahead.Store(int64(present.now.Sub(asked.Add(took / 2))))
	}

	// A state that is not of the deployment's own database has an incarnation of its own, and so is always read again.
	knownOwn := old != nil && old.Incarnation == present.incarnation
	if knownOwn && old.Epoch == present.epoch {
		return old, nil
	}

	next, err := w.conn.present(w.life, present, knownOwn)
	if err != nil {
		return nil, err
	}
	if old != nil && next.Same(old) {
		return old, nil
	}
	w.adopt(old, next, func() { w.current.Store(next) })
	return next, nil
}

// Age returns how long ago t was, where t is from Postgres's clock. A time that is well in the future shows that
// a clock has stepped. It counts as old, which makes a client reload, and so compare the clocks again.
func (w *Watcher) Age(t time.Time) time.Duration {
	age := time.Now().Add(time.Duration(w.ahead.Load())).Sub(t) // Sub saturates for the zero time
	if age < -time.Second {
		return age.Abs()
	}
	return max(0, age)
}
