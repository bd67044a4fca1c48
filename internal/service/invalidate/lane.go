package invalidate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/kafka"
)

const (
	// maxBacklog is the number of keys set aside at which a partition waits for
	// the next try. If that fails too, flushes take the place of the keys.
	maxBacklog = 250_000
	timePerKey = 20 * time.Microsecond
)

// lane applies one partition. What cannot be done at once, which is flushes and
// the keys of a failing shard, is set aside for a second goroutine, so that it
// holds up no other key. The offset, and the watermarks of the shards concerned, wait for it.
type lane struct {
	*Applier
	partition *kafka.Partition
	marks     *marks
	changed   flight.Signal

	mu                sync.Mutex
	waiting, retrying work
	failing           []topology.Node
	reached           position // everything before it is done or set aside
	receipted         int64
	// behind has the nodes that something set aside concerns, under the layout behindAt.
	behind   map[topology.Node]bool
	behindAt *topology.Layout
}

type position struct {
	offset int64
	worked int64 // the offset after the last batch that had more than markers
	marker *markerAt
}

func newLane(a *Applier, p *kafka.Partition) *lane {
	return &lane{Applier: a, partition: p, marks: &marks{fleet: a.fleet, partition: p.ID}}
}

func (l *lane) run(ctx context.Context) {
	var retries sync.WaitGroup
	retries.Go(func() { l.retry(ctx) })
	for l.await(ctx, func() bool { return l.waiting.size()+l.retrying.size() < maxBacklog }) && l.step(ctx) == nil {
	}
	retries.Wait()
	l.marks.wait()
	l.backlog.Sub(float64(l.waiting.size() + l.retrying.size()))
}

// await waits until ready, which runs under the lock, holds. It reports false if ctx ended first.
func (l *lane) await(ctx context.Context, ready func() bool) bool {
	for ctx.Err() == nil {
		changed := l.changed.Next()
		l.mu.Lock()
		ok := ready()
		l.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return false
}

func (l *lane) step(ctx context.Context) error {
	batch, err := l.partition.Fetch(ctx)
	if err != nil || len(batch.Records) == 0 && !batch.Gap {
		return err
	}
	w, marker, err := l.read(ctx, l.partition, batch)
	if err != nil {
		return err
	}
	l.mu.Lock()
	skip := slices.Clone(l.failing)
	l.mu.Unlock()
	o := l.apply(ctx, work{keys: w.keys, oldest: w.oldest}, l.patience+time.Duration(len(w.keys))*timePerKey, skip)
	o.left.flushes, o.left.oldest = w.flushes, w.oldest

	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range o.failed[len(skip):] {
		if !slices.Contains(l.failing, n) {
			l.failing = append(l.failing, n)
		}
	}
	if o.left.size() > 0 {
		before := l.waiting.size()
		l.waiting.add(o.left)
		l.backlog.Add(float64(l.waiting.size() - before))
		l.noteBehind(o.left)
		l.changed.Raise()
	}
	if w.size() > 0 {
		l.reached.worked = batch.Next
	}
	if l.reached.offset = batch.Next; marker != nil {
		l.reached.marker = marker
	}
	l.settle(ctx, o.state != nil, marker)
	return nil
}

// retry works through what has been set aside.
func (l *lane) retry(ctx context.Context) {
	backoff := loop.Backoff{Log: l.log, Task: "clear keys of " + l.partition.String()}
	var upTo position
	take := func() bool {
		before := l.waiting.size() + l.retrying.size()
		l.retrying.add(l.waiting)
		l.waiting, upTo = work{}, l.reached
		l.backlog.Add(float64(l.retrying.size() - before))
		return before > 0
	}
	for l.await(ctx, take) {
		o := l.apply(ctx, l.retrying, 0, nil)
		o.shrink(maxBacklog / 2)

		l.mu.Lock()
		l.backlog.Sub(float64(l.retrying.size() - o.left.size()))
		if o.left.size() > 0 {
			o.left.oldest = l.retrying.oldest
		} else {
			// Said here too, as more may always be waiting while a shard is slow.
			l.done(upTo)
			l.marks.send(ctx, o.state, upTo.marker, nil)
		}
		l.retrying, l.failing, l.behindAt = o.left, o.failed, nil
		l.settle(ctx, o.state != nil, l.reached.marker)
		l.mu.Unlock()
		l.changed.Raise()

		if o.left.size() > 0 {
			backoff.Failed(ctx, o.err)
		} else {
			backoff.Succeeded()
		}
	}
}

// settle moves the offset and the watermarks as far as they may go. refreshed
// says that the ring has just been read.
func (l *lane) settle(ctx context.Context, refreshed bool, marker *markerAt) {
	if l.waiting.size()+l.retrying.size() == 0 {
		l.done(l.reached)
	}
	if !refreshed || marker == nil {
		return
	}
	// No clear has used a later ring than this, so a shard that one passed over is not in it.
	state := l.states.Current()
	if l.behindAt != state.Layout {
		l.behind, l.behindAt = map[topology.Node]bool{}, state.Layout
		l.noteBehind(l.waiting)
		l.noteBehind(l.retrying)
	}
	l.marks.send(ctx, state, marker, l.behind)
}

func (l *lane) done(p position) {
	if l.partition.Done(p.offset); p.worked != l.receipted && !l.repeats {
		l.receipted = p.worked
		l.receipts.Add(l.partition.ID, p.worked)
	}
}

func (l *lane) noteBehind(w work) {
	if l.behindAt == nil {
		return
	}
	for _, key := range w.keys {
		l.behind[l.behindAt.Holder(topology.Source, key)] = true
		l.behind[l.behindAt.Holder(topology.Target, key)] = true
	}
	for _, f := range w.flushes {
		for _, n := range f.owedUnder(l.behindAt) {
			l.behind[n] = true
		}
	}
}
