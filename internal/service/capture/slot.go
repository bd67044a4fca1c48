package capture

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// readSlot captures from the replication slot. It returns nil at once if another process has that.
func (c *Capture) readSlot(ctx context.Context, state *deployment.State) error {
	slot, err := catalog.ReadSlot(ctx, c.db.Conn)
	if err != nil || slot.Active {
		return err
	}
	if err := errors.Join(c.checkServer(ctx), c.bus.EnsureTopics(ctx)); err != nil {
		return err
	}
	if err := catalog.EnsureSlot(ctx, c.db); err != nil {
		return err
	}
	// Postgres saves a slot's position only now and then. Starting from ours spares a
	// replay of old flushes after it has restarted.
	from, err := c.readRecord(ctx, state.Incarnation)
	if err != nil {
		return err
	}
	wal, err := c.openStream(ctx, from.lsn)
	if control.HasCode(err, "55006") { // another process was quicker
		return nil
	}
	if err != nil {
		return err
	}
	defer wal.close()

	// A slot that is ahead of the record has passed over WAL that never reached Kafka.
	// Postgres says nothing of that. Both are read now that nobody else can move them.
	var gap invalidation.Reason
	if slot, err = catalog.ReadSlot(ctx, c.db.Conn); err == nil {
		from, err = c.readRecord(ctx, state.Incarnation)
	}
	if err != nil {
		return err
	}
	if slot.Confirmed > from.lsn {
		gap = invalidation.ReasonSlotGap
	}
	s, err := c.begin(ctx, state, from, gap)
	if err != nil {
		return err
	}
	err = s.run(ctx,
		func(ctx context.Context) error { return (&decoder{s.collector, map[uint32]*relation{}}).run(ctx, wal) },
		func(ctx context.Context) error { return s.acknowledge(ctx, wal) },
		func(ctx context.Context) (err error) {
			for err == nil && loop.Sleep(ctx, reportInterval) {
				err = wal.report()
			}
			return err
		})
	if control.HasCode(err, "42704") { // the publication was dropped: the slot can never pass that place
		err = errors.Join(err, catalog.DropSlot(ctx, c.db.Conn))
	}
	return err
}

func (c *Capture) checkServer(ctx context.Context) error {
	problems, err := catalog.CheckServer(ctx, c.db.Conn, true)
	return errors.Join(err, problems.Err())
}

// acknowledge lets the slot follow what Kafka has. Any failure ends the session,
// since a stream that is open but not acknowledged holds up Postgres's shutdown.
func (s *session) acknowledge(ctx context.Context, wal *stream) (err error) {
	defer wal.close() // which ends the decoder's read
	advance := func(ctx context.Context) error {
		lsn := s.out.sent.Load()
		if lsn <= wal.acknowledged.Load() {
			return nil
		}
		if err := (record{lsn: lsn, marked: time.UnixMicro(s.out.marked.Load())}).save(ctx, s.db, s.out.incarnation); err != nil {
			return err
		}
		wal.acknowledged.Store(lsn)
		return wal.report()
	}
	for loop.Sleep(ctx, checkInterval) {
		if err := errors.Join(s.checkServer(ctx), advance(ctx)); err != nil && ctx.Err() == nil {
			return err
		}
	}
	// Hand over cleanly, or the next process would find the slot still in use.
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	for err = advance(last); err == nil; loop.Sleep(last, 5*time.Millisecond) {
		var slot catalog.Slot
		if slot, err = catalog.ReadSlot(last, s.db.Conn); !slot.Active || slot.Confirmed >= wal.acknowledged.Load() {
			break
		}
	}
	return ctx.Err()
}
