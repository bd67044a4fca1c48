package pipeline

import (
	"context"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/service/capture/outlet"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// Sender readies batches for the outlet. It finishes each before it takes the next, so that
// no barrier overtakes an earlier batch (rule barrier-behind-commits).
type Sender struct {
	parts       Parts
	pending     *queue
	outlet      outlet.Outlet
	incarnation string
	horizon     watermark.Horizon
	shapes      publication.Shapes // as they were at the last barrier
}

// Run sends batches until ctx ends or one of them fails.
func (s *Sender) Run(ctx context.Context) error {
	for {
		batch, err := s.pending.take(ctx)
		if err != nil {
			return err
		}
		if err := s.process(ctx, batch); err != nil {
			return err
		}
	}
}

// process takes one batch all the way to the outlet.
func (s *Sender) process(ctx context.Context, batch *change.Batch) error {
	// No key is cleared, or looked up, while a reader could still find the old row (rule wait-until-visible).
	if err := s.parts.awaitVisible(ctx, batch.XIDs...); err != nil {
		return err
	}
	if err := s.lookUpAll(ctx, batch); err != nil {
		return err
	}

	// The keys go now, but the barrier and the position may have to follow a later batch (rule lookup-horizon).
	batch.Progress = s.horizon.Pass(batch.Progress)
	if batch.Progress.Barrier != nil {
		if err := s.checkShapes(ctx); err != nil {
			return err
		}
	}

	return s.outlet.Send(ctx, batch)
}
