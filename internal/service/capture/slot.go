package capture

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/wal"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

const (
	// reportInterval is well within the stream's wal_sender_timeout.
	reportInterval = 500 * time.Millisecond
	// handOverTimeout bounds the saving of the position when a session ends.
	handOverTimeout = time.Second
	handOverPoll    = 5 * time.Millisecond
)

// readSlot captures from the replication slot. Postgres gives a slot to one connection
// at a time, so readSlot returns nil at once if another process has it.
func (c *Capture) readSlot(ctx context.Context, state *deployment.State) error {
	slot, err := replication.ReadSlot(ctx, c.parts.DB.Conn)
	if err != nil || slot.Active {
		return err
	}
	if err := c.checkServer(ctx); err != nil {
		return err
	}
	if err := replication.EnsureSlot(ctx, c.parts.DB); err != nil {
		return err
	}

	// Postgres saves a slot's position only now and then. Starting from the record
	// spares a replay of old flushes after Postgres has restarted.
	record, err := replication.ReadRecord(ctx, c.parts.DB, state.Incarnation)
	if err != nil {
		return err
	}
	stream, err := replication.Open(ctx, c.parts.DB, c.replicationURL, record.LSN)
	if replication.SlotInUse(err) { // another process was quicker
		return nil
	}
	if err != nil {
		return err
	}
	defer stream.Close()

	session, err := c.beginOnSlot(ctx, state)
	if err != nil {
		return err
	}
	return slotSource{session: session, stream: stream}.capture(ctx)
}

// beginOnSlot begins a session once the stream is open. Nobody else can move the slot or
// the record then, so the two are read again to look for a gap (rule slot-gap).
func (c *Capture) beginOnSlot(ctx context.Context, state *deployment.State) (*session, error) {
	slot, err := replication.ReadSlot(ctx, c.parts.DB.Conn)
	if err != nil {
		return nil, err
	}
	record, err := replication.ReadRecord(ctx, c.parts.DB, state.Incarnation)
	if err != nil {
		return nil, err
	}

	var gap invalidation.Reason
	if wal.SlotGap(slot.Confirmed, record.LSN) {
		gap = invalidation.ReasonSlotGap
	}
	return c.begin(ctx, state, record, gap)
}

// checkServer returns an error if the server's settings forbid a slot.
func (c *Capture) checkServer(ctx context.Context) error {
	const ownSlot = true
	problems, err := replication.CheckServer(ctx, c.parts.DB.Conn, ownSlot)
	return errors.Join(err, problems.Err())
}

// slotSource is a session that reads the replication slot.
type slotSource struct {
	*session
	stream *replication.Stream
}

func (s slotSource) capture(ctx context.Context) error {
	err := s.run(ctx, s.decode, s.acknowledge, s.keepAlive)
	if replication.PublicationMissing(err) {
		// The slot can never pass the place where the publication was dropped. The next session makes both anew.
		return errors.Join(err, replication.DropSlot(ctx, s.parts.DB.Conn))
	}
	return err
}

// decode gives the stream's messages to the collector, until the stream fails or is closed.
func (s slotSource) decode(ctx context.Context) error {
	messages, err := newDecoder(ctx, s.parts.DB, s.collector, s.changes)
	if err != nil {
		return err
	}
	messages.cuts = slices.Clone(s.outlet.Cuts())
	for {
		data, sentUpTo, err := s.stream.Receive()
		if err != nil {
			return err
		}
		if data == nil {
			messages.keepalive(sentUpTo)
			continue
		}
		if err := messages.decode(ctx, data); err != nil {
			return err
		}
	}
}

// keepAlive reports to Postgres, whatever the other goroutines are waiting for.
func (s slotSource) keepAlive(ctx context.Context) error {
	for loop.Sleep(ctx, reportInterval) {
		if err := s.stream.Report(); err != nil {
			return err
		}
	}
	return nil
}

// acknowledge lets the slot follow what the outlet has settled. Any failure ends the session,
// since a stream that is open but not acknowledged delays Postgres's shutdown.
func (s slotSource) acknowledge(ctx context.Context) error {
	defer s.stream.Close() // which ends the read in decode

	for loop.Sleep(ctx, checkInterval) {
		err := errors.Join(s.checkServer(ctx), s.advance(ctx))
		if err != nil && ctx.Err() == nil {
			return err
		}
	}
	s.handOver(ctx)
	return ctx.Err()
}

// advance records what the outlet has settled, and then acknowledges it. In the other order, a crash
// would leave the slot ahead of the record, which is taken for a gap.
func (s slotSource) advance(ctx context.Context) error {
	settled, err := s.outlet.Settle(ctx)
	if err != nil || settled.Complete <= s.stream.Acknowledged() {
		return err
	}
	record := replication.Record{LSN: settled.Complete, LastBarrier: time.UnixMicro(settled.NotedAt)}
	if err := record.Save(ctx, s.parts.DB, s.incarnation); err != nil {
		return err
	}
	return s.stream.Acknowledge(settled.Complete)
}

// handOver acknowledges the last position, and waits until Postgres has taken it. Otherwise the next
// process would find the slot still in use. A failure here only delays that process.
func (s slotSource) handOver(ended context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ended), handOverTimeout)
	defer cancel()
	if err := s.advance(ctx); err != nil {
		return
	}

	for {
		slot, err := replication.ReadSlot(ctx, s.parts.DB.Conn)
		if err != nil || !slot.Active || slot.Confirmed >= s.stream.Acknowledged() {
			return
		}
		loop.Sleep(ctx, handOverPoll)
	}
}
