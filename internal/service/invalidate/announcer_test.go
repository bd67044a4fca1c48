package invalidate

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
)

// slowFleet records the barriers that it is given. Calls to the shard "slow" fail once unblock is closed.
type slowFleet struct {
	unblock chan struct{}
	mu      sync.Mutex
	passed  map[string][]uint64
}

func (f *slowFleet) PassBarrier(_ context.Context, _ *topology.Layout, node topology.Node, barrier watermark.Barrier) error {
	f.mu.Lock()
	f.passed[node.ID] = append(f.passed[node.ID], barrier.LSN)
	f.mu.Unlock()
	if node.ID != "slow" {
		return nil
	}
	<-f.unblock
	return errors.New("timed out")
}

func TestASlowShardGetsOnlyTheLatestBarrierAndDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fleet := &slowFleet{unblock: make(chan struct{}), passed: map[string][]uint64{}}
		announcer := newAnnouncer(fleet)
		both := []topology.Node{{ID: "slow"}, {ID: "quick"}}
		for _, lsn := range []uint64{1, 2, 3} {
			announcer.send(t.Context(), ledger.Announce{Barrier: watermark.Barrier{LSN: lsn}, To: both})
			synctest.Wait()
		}
		if got := fleet.passed["quick"]; !slices.Equal(got, []uint64{1, 2, 3}) {
			t.Errorf("the quick shard got %v, want every barrier", got)
		}

		close(fleet.unblock)
		announcer.wait()
		if got := fleet.passed["slow"]; !slices.Equal(got, []uint64{1, 3}) {
			t.Errorf("the slow shard got %v, want the first and the last", got)
		}
	})
}
