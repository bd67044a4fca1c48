package clears

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/format/shardfeed"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// PassBarrier records on n that it has had every clear before the barrier, under layout. The shard announces the lowest
// watermark of all partitions. Its replicas get the record behind the clears, and so know where to catch up from.
func (c *Clearer) PassBarrier(ctx context.Context, layout *topology.Layout, n topology.Node, barrier watermark.Barrier) error {
	reached := watermark.Watermark{Epoch: layout.Epoch, LSN: barrier.LSN, Time: barrier.Committed}
	if barrier.Direct {
		const everyPartition = "all"
		return c.run(ctx, layout, n, script.Watermark, nil, everyPartition, 0, reached.Encode(), string(barrier.Bookmark))
	}
	return c.run(ctx, layout, n, script.Watermark, nil, barrier.Partition, barrier.Partitions, reached.Encode(), barrier.Offset)
}

// Follow calls handle with n's present state, and then with each of its messages in order. Nothing is missed
// between that first call and the return, which comes with ctx's end, any fault, or silence for as long
// as patience. A notice that the shard is untrusted is not handed on: Follow returns ErrUntrusted.
func (c *Clearer) Follow(
	ctx context.Context, layout *topology.Layout, n topology.Node, patience time.Duration, handle func(shardfeed.Notice),
) error {
	s, err := c.pool.Shard(layout, n)
	if err != nil {
		return shardconn.Explain(n, err)
	}
	err = c.follow(ctx, s, patience, handle)
	if errors.Is(err, shardconn.ErrUntrusted) {
		s.Suspect()
	}
	return shardconn.Explain(n, err)
}

// follow ends at any error, since go-redis would subscribe again unseen, and hide the gap.
func (c *Clearer) follow(ctx context.Context, s *shardpool.Shard, patience time.Duration, handle func(shardfeed.Notice)) error {
	subscription := s.Control.Subscribe(ctx)
	defer func() { _ = subscription.Close() }()
	stopWatching := context.AfterFunc(ctx, func() { _ = subscription.Close() })
	defer stopWatching()

	// The state is read once the shard has acknowledged the subscription, so no change falls between the two.
	if _, err := subscription.ReceiveTimeout(ctx, c.pool.Timeout()); err != nil {
		return err
	}
	report, err := presentState(ctx, s)
	if err := shardconn.RequireTrust(report, err); err != nil {
		return err
	}
	announced := &invalidation.Announced{Epoch: report.Epoch, Flushing: report.Flushing}
	s.Announced.Store(announced)
	defer s.Announced.Store(nil)
	handle(shardfeed.Notice{Epoch: report.Epoch, Watermark: report.Watermark})

	for {
		notice, err := receive(ctx, subscription, patience)
		if err != nil {
			return err
		}
		if notice.Untrusted {
			return shardconn.ErrUntrusted
		}
		announced = announced.After(notice.Epoch, notice.Flushing, notice.Scrubbed)
		s.Announced.Store(announced)
		handle(notice)
	}
}

func presentState(ctx context.Context, s *shardpool.Shard) (trust.Report, error) {
	if s.Cluster != nil {
		return s.Cluster.ReadMarker(ctx) // its other masters may be down
	}
	return s.Control.Inspect(ctx)
}

func receive(ctx context.Context, subscription *redis.PubSub, patience time.Duration) (shardfeed.Notice, error) {
	reply, err := subscription.ReceiveTimeout(ctx, patience)
	if err != nil {
		return shardfeed.Notice{}, err
	}
	message, ok := reply.(*redis.Message)
	if !ok {
		return shardfeed.Notice{}, fmt.Errorf("the feed was interrupted by %v", reply)
	}
	return shardfeed.Parse(message.Payload)
}
