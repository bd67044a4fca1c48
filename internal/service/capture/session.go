package capture

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/service/capture/outlet"
	"github.com/stokercache/stoker/internal/service/capture/pipeline"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// session is one spell of capturing, from one source and in one incarnation. Any failure ends it.
type session struct {
	*Capture
	source      config.Debezium // the zero value stands for the slot
	incarnation string
	collector   *pipeline.Collector
	sender      *pipeline.Sender
	outlet      outlet.Outlet
}

// begin prepares a session, once this process has the source to itself. chosen is the state by which
// the source was chosen. A gap other than "" is why changes may have been missed, and flushes every family.
func (c *Capture) begin(
	ctx context.Context, chosen *deployment.State, from replication.Record, gap invalidation.Reason,
) (*session, error) {
	// The previous session may have passed the note of a newer configuration, which this one will not see.
	state, err := c.parts.States.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	if state.Config.Debezium != chosen.Config.Debezium || state.Incarnation != chosen.Incarnation {
		return nil, errOtherSource
	}

	if err := c.outlets.Check(ctx, state); err != nil {
		return nil, err
	}
	to, err := c.outlets.Open(ctx, state)
	if err != nil {
		return nil, err
	}

	collector, sender := pipeline.New(c.parts, state, from, to)
	if gap != "" && state.ConfigVersion > 0 {
		c.parts.Log.Warn("capture does not resume where it stopped, so changes may have been missed: flushing every family",
			"reason", gap)
		if err := to.Send(ctx, &change.Batch{Flushes: invalidation.FlushAll(state.Config, gap)}); err != nil {
			return nil, err
		}
		if err := to.Secure(ctx); err != nil {
			return nil, err
		}
	}
	return &session{
		Capture:     c,
		source:      state.Config.Debezium,
		incarnation: state.Incarnation,
		collector:   collector,
		sender:      sender,
		outlet:      to,
	}, nil
}

// run captures until something fails. sourceTasks are the goroutines that read the source and acknowledge it.
func (s *session) run(ctx context.Context, sourceTasks ...func(context.Context) error) error {
	s.parts.Log.Info("capturing changes")
	s.problem.Store(new(error))
	s.active.Set(1)
	defer s.active.Set(0)

	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error {
		s.outlet.Run(ctx)
		return nil
	})
	tasks.Go(func() error { return s.sender.Run(ctx) })
	tasks.Go(func() error { return s.writeHeartbeats(ctx) })
	for _, task := range sourceTasks {
		tasks.Go(func() error { return task(ctx) })
	}
	return tasks.Wait()
}

// writeHeartbeats writes an empty note at each interval, so that watermarks advance while nothing changes.
// It ends the session when the configuration names another source.
func (s *session) writeHeartbeats(ctx context.Context) error {
	var lastBeat time.Time
	for {
		settings := s.parts.States.Current().Config
		if settings.Debezium != s.source {
			return errOtherSource
		}

		if time.Since(lastBeat) >= settings.Heartbeat {
			lastBeat = time.Now()
			if _, err := s.parts.DB.Emit(ctx, invalidation.Note{}); err != nil {
				return err
			}
		}

		untilNextBeat := settings.Heartbeat - time.Since(lastBeat)
		if !loop.Sleep(ctx, min(checkInterval, untilNextBeat)) {
			return ctx.Err()
		}
	}
}
