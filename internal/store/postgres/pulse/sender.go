package pulse

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Interval is how often a process that has something to say reports.
const Interval = 2 * time.Second

// Sender reports for one process. The zero Sender is ready for use.
type Sender struct {
	// Backlog is set only in a client. It returns how many hot keys the client wants to save.
	Backlog func() int

	fleet atomic.Pointer[activity.Demand]
}

// Fleet returns the demand of all clients when this one last looked.
func (s *Sender) Fleet() activity.Demand {
	if demand := s.fleet.Load(); demand != nil {
		return *demand
	}
	return activity.Demand{}
}

// Run asks for a report each Interval until ctx ends, and saves those that are not empty. A report that
// cannot be saved is lost, and the next takes its place.
func (s *Sender) Run(ctx context.Context, log *slog.Logger, db *control.DB, report func(elapsed time.Duration) activity.Report) {
	id := rand.Text()
	backoff := loop.Backoff{Log: log, Task: "report figures"}
	last := time.Now()
	var sent uint

	for loop.Sleep(ctx, Interval) {
		latest := report(time.Since(last))
		last = time.Now()
		if latest.Empty() {
			continue
		}

		sent++
		if err := s.send(ctx, db, id, latest, sent); err != nil {
			backoff.Failed(ctx, err)
		} else {
			backoff.Succeeded()
		}
	}
}

// send saves the report that has the given number. A client then also adds up the demand of all, if that is due.
func (s *Sender) send(ctx context.Context, db *control.DB, id string, report activity.Report, number uint) error {
	isClient := s.Backlog != nil
	backlog := 0
	if isClient {
		backlog = s.Backlog()
	}
	if err := Save(ctx, db, id, report, backlog, s.Fleet()); err != nil {
		return err
	}

	if !isClient || !activity.RecountDue(number) {
		return nil
	}
	total, err := totalDemand(ctx, db)
	if err != nil {
		return err
	}
	s.fleet.Store(&total)
	return nil
}
