package invalidate

import (
	"context"
	"sync"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
)

// barrierPasser tells one shard of a barrier, as shards.Fleet does.
type barrierPasser interface {
	PassBarrier(ctx context.Context, layout *topology.Layout, node topology.Node, barrier watermark.Barrier) error
}

// announcer takes one lane's barriers to the shards, without waiting for any of them.
//
// Each shard has at most one call in flight and one barrier queued. A later barrier covers all that
// an earlier one does, so it takes that one's place in the queue.
type announcer struct {
	fleet   barrierPasser
	callers sync.WaitGroup

	mu sync.Mutex
	// queued has an entry for each shard that a goroutine is calling: what to send next, or nil.
	queued map[topology.Node]*ledger.Announce
}

func newAnnouncer(fleet barrierPasser) *announcer {
	return &announcer{fleet: fleet, queued: map[topology.Node]*ledger.Announce{}}
}

// send queues a barrier for its shards, and returns at once.
func (a *announcer) send(ctx context.Context, announce ledger.Announce) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, node := range announce.To {
		if _, hasCaller := a.queued[node]; !hasCaller {
			a.callers.Go(func() { a.call(ctx, node) })
		}
		a.queued[node] = &announce
	}
}

// call sends a shard what is queued for it, until nothing is.
func (a *announcer) call(ctx context.Context, node topology.Node) {
	for {
		next := a.take(node)
		if next == nil {
			return
		}
		// A call that fails is not repeated: the next heartbeat brings another barrier.
		_ = a.fleet.PassBarrier(ctx, next.Layout, node, next.Barrier)
	}
}

// take empties a shard's queue. If that returns nil, the shard's goroutine must end.
func (a *announcer) take(node topology.Node) *ledger.Announce {
	a.mu.Lock()
	defer a.mu.Unlock()
	next := a.queued[node]
	if next == nil {
		delete(a.queued, node)
		return nil
	}
	a.queued[node] = nil
	return next
}

// wait returns once no call is in flight.
func (a *announcer) wait() { a.callers.Wait() }
