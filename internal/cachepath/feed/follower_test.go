package feed

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/format/shardfeed"
	"github.com/stokercache/stoker/pkg/ring"
)

var s0 = topology.Node{ID: "s0", Addr: "a:1"}

// world stands in for Postgres and for the one shard of a Follower. It must run under synctest.
type world struct {
	*Follower
	stored, current atomic.Pointer[deployment.State] // in Postgres, and in the client
	notices         chan shardfeed.Notice
	faults          chan error
}

func newWorld(t *testing.T) *world {
	w := &world{notices: make(chan shardfeed.Notice), faults: make(chan error)}
	w.Follower = NewFollower(Options{States: w, Shards: w, L1: l1store.New(0), Log: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() {
		w.Stop()
		w.Wait()
	})
	w.publish(t, 1)
	_, _ = w.Refresh(t.Context())
	return w
}

// publish stores an epoch in Postgres, of which the client knows nothing yet.
func (w *world) publish(t *testing.T, epoch int64) {
	r, err := ring.New(ring.VNodes, ring.Member{ID: s0.ID, Weight: 1})
	if err != nil {
		t.Fatal(err)
	}
	table := topology.Table{Ring: r, Addrs: map[string]string{s0.ID: s0.Addr}}
	state := &deployment.State{Layout: &topology.Layout{Epoch: epoch, Source: table, Target: table}, Config: &config.Config{}}
	state.Config.MaxStaleness = 5 * time.Second
	w.stored.Store(state)
}

func (w *world) Current() *deployment.State { return w.current.Load() }

func (w *world) Age(t time.Time) time.Duration { return time.Since(t) }

func (w *world) Refresh(context.Context) (*deployment.State, error) {
	next := w.stored.Load()
	if old := w.Current(); old != next {
		w.Adopt(old, next, func() { w.current.Store(next) })
	}
	return next, nil
}

func (w *world) Follow(ctx context.Context, _ *topology.Layout, _ topology.Node, _ time.Duration, handle func(shardfeed.Notice)) error {
	for {
		select {
		case notice := <-w.notices:
			handle(notice)
		case err := <-w.faults:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// heartbeat has the shard announce a watermark that was committed some time ago.
func (w *world) heartbeat(epoch int64, lsn uint64, age time.Duration) {
	w.notices <- shardfeed.Notice{Epoch: epoch, Watermark: watermark.Watermark{Epoch: epoch, LSN: lsn, Time: time.Now().Add(-age)}}
	synctest.Wait()
}

func TestAFaultEndsASubscriptionAndTheNextBeginsAfresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.heartbeat(1, 100, 0)
		first := w.SubscriptionFor(w.Current(), "key")
		if first == nil || w.Heard(s0).Watermark.LSN != 100 {
			t.Fatalf("after a heartbeat, it has heard %+v", w.Heard(s0))
		}

		w.faults <- errors.New("the connection broke")
		synctest.Wait()
		if !first.Ended() || w.Heard(s0) != (watermark.Heard{}) {
			t.Errorf("after a fault, it has still heard %+v", w.Heard(s0))
		}

		w.heartbeat(1, 200, 0)
		if second := w.SubscriptionFor(w.Current(), "key"); second == first || second.Ended() {
			t.Error("the feed has no new subscription")
		}
	})
}

func TestTheFirstWatermarkIsNoMeasureOfLag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.heartbeat(1, 100, time.Hour)
		if lag := w.Lag(); lag != 0 {
			t.Errorf("the watermark that was found on the shard gives a lag of %v", lag)
		}
		w.heartbeat(1, 200, time.Second)
		if lag := w.Lag(); lag != time.Second {
			t.Errorf("a heartbeat that took a second gives a lag of %v", lag)
		}
	})
}

func TestALaterEpochOnAShardReloadsTheRingBeforeItsHeartbeatCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.heartbeat(1, 100, time.Hour)
		w.publish(t, 2)
		w.heartbeat(2, 200, 0)
		subscription := w.SubscriptionFor(w.Current(), "key")
		late := func() bool { return !subscription.Timely(uptime.Now()) }
		if !late() {
			t.Error("a heartbeat under epoch 2 counts for a client at epoch 1")
		}

		go w.FollowRing()
		synctest.Wait()
		if w.Current().Epoch != 2 || late() {
			t.Errorf("the client is at epoch %d, and the shard is late: %v", w.Current().Epoch, late())
		}
	})
}

func TestTheSyncedPositionOnlyRisesWithinOneHistory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.RaiseSynced(200)
		w.RaiseSynced(100)
		if got := w.Synced(); got != 200 {
			t.Errorf("it is %d, want 200", got)
		}

		w.publish(t, 2)
		w.stored.Load().Incarnation = "restored"
		_, _ = w.Refresh(t.Context())
		if got := w.Synced(); got != 0 {
			t.Errorf("after a restore it is %d, want 0", got)
		}
	})
}
