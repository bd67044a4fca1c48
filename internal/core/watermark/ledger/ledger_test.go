package ledger

import (
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/invalidation"
)

func TestABatchThatIsClearedAtOnce(t *testing.T) {
	s := newStory(t)
	s.batch(keys(onA, onB), barrier(100)).want("commit 3", "receipt 3", "barrier 100 to a b")
	s.batch(keys(onA)).want("commit 4", "receipt 4")
	s.wantBacklog(0)
}

func TestHeartbeatsEarnNoReceipt(t *testing.T) {
	s := newStory(t)
	s.batch(barrier(100)).want("commit 1", "barrier 100 to a b")
	s.batch(keys(onA)).want("commit 2", "receipt 2")
	s.batch(barrier(200)).want("commit 3", "barrier 200 to a b")
}

func TestAShardGetsNoBarrierUntilItsKeyIsCleared(t *testing.T) {
	s := newStory(t)
	s.down("a")
	s.batch(keys(onA, onB), barrier(100)).want("barrier 100 to b")
	s.beginRetry()
	s.endRetry().want("barrier 100 to b")
	s.batch(barrier(200)).want("barrier 200 to b")

	s.down()
	s.beginRetry()
	s.endRetry().want("commit 4", "receipt 3", "barrier 200 to a b", "commit 4", "barrier 200 to a b")
	s.wantBacklog(0)
}

func TestAKeySetAsideAfterABarrierStopsTheNext(t *testing.T) {
	s := newStory(t)
	s.batch(barrier(100)).want("commit 1", "barrier 100 to a b")
	s.down("b")
	s.batch(keys(onB)).want()
	s.batch(barrier(200)).want("barrier 200 to a")
}

func TestAFailingShardIsSkippedUntilARetrySucceeds(t *testing.T) {
	s := newStory(t)
	s.down("a")
	s.batch(keys(onA)).want()

	s.down()
	s.batch(keys(onA, onB)).want()
	s.wantBacklog(2)

	s.beginRetry()
	s.endRetry().want("commit 3", "receipt 3", "commit 3")
	s.batch(keys(onA)).want("commit 4", "receipt 4")
}

func TestAFlushStopsEveryShardUntilThatShardHasDoneIt(t *testing.T) {
	s := newStory(t)
	s.batch(flush(), barrier(100)).want()

	s.down("b")
	s.beginRetry()
	s.endRetry().want("barrier 100 to a")

	s.down()
	s.beginRetry()
	s.endRetry().want("commit 2", "receipt 2", "barrier 100 to a b", "commit 2", "barrier 100 to a b")
}

func TestASlowShardAdvancesWithEachRetry(t *testing.T) {
	s := newStory(t)
	s.down("a")
	s.batch(keys(onA), barrier(100)).want("barrier 100 to b")

	s.down()
	s.beginRetry()
	s.batch(keys(onA), barrier(200)).want("barrier 200 to b")

	// The retry covers the first batch, and not the one that came while it ran.
	s.endRetry().want("commit 2", "receipt 2", "barrier 100 to a b", "barrier 200 to b")
	s.wantBacklog(1)
}

func TestANewRingPutsTheKeysNewHolderBehindToo(t *testing.T) {
	s := newStory(t)
	s.down("a")
	s.batch(keys(onA), barrier(100)).want("barrier 100 to b")

	s.ring("a b", "c b")
	s.batch(barrier(200)).want("barrier 200 to b")

	// Once the failing shard has been forced out, the retry has nothing to wait for.
	s.ring("c b", "c b")
	s.beginRetry()
	s.endRetry().want("commit 3", "receipt 2", "barrier 200 to b c", "commit 3", "barrier 200 to b c")
}

func TestANewRingMakesEveryShardOweAFlushAgain(t *testing.T) {
	s := newStory(t)
	s.down("b")
	s.batch(flush(), barrier(100)).want()
	s.beginRetry()
	s.endRetry().want("barrier 100 to a")

	s.ring("a b", "a b")
	s.batch(barrier(200)).want()
}

func TestNoBarrierGoesOutWhileTheRingCannotBeRead(t *testing.T) {
	s := newStory(t)
	s.postgresDown = true
	s.batch(barrier(100)).want("commit 1")
	s.batch(keys(onA), barrier(200)).want()
	s.beginRetry()
	s.endRetry().want()

	s.postgresDown = false
	s.beginRetry()
	s.endRetry().want("commit 3", "receipt 3", "barrier 200 to a b", "commit 3", "barrier 200 to a b")
}

func TestABarrierFromBeforeARestoreIsDropped(t *testing.T) {
	s := newStory(t)
	s.state.Incarnation = "restored"
	s.batch(barrier(100)).want("commit 1")
}

func TestABarrierThatDoesNotCountThisPartitionIsDropped(t *testing.T) {
	s := newStory(t)
	s.batch(barrier(100), func(batch *Batch) { batch.Barrier.Partition = 4 }).want("commit 1")
}

func TestWorkSetAsideKeepsItsOldestCommit(t *testing.T) {
	committedAt := func(second int64) message {
		return func(batch *Batch) { batch.Work.Oldest = time.Unix(second, 0) }
	}
	s := newStory(t)
	s.down("a")
	s.batch(keys(onA), committedAt(10))
	s.beginRetry()
	s.batch(keys(onA), committedAt(20))
	s.endRetry()

	s.beginRetry()
	want := invalidation.Work{Keys: []string{onA, onA}, Oldest: time.Unix(10, 0)}
	if !slices.Equal(s.retrying.Keys, want.Keys) || !s.retrying.Oldest.Equal(want.Oldest) {
		t.Errorf("the retry has %+v, want %+v", s.retrying, want)
	}
}
