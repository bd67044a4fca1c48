package watermark

import "testing"

// horizonStep is one batch. A zero stands for no lookup, no note and no barrier.
type horizonStep struct {
	why                       string
	lookupSaw, note, complete uint64
	wantBarrier, wantComplete uint64
}

func playHorizon(t *testing.T, depth int, steps []horizonStep) {
	t.Helper()
	var horizon Horizon
	for _, step := range steps {
		if step.lookupSaw > 0 {
			horizon.LookedUp(step.lookupSaw, depth)
		}
		progress := CaptureProgress{Complete: step.complete}
		if step.note > 0 {
			progress.Barrier = &NoteCommit{LSN: step.note}
		}

		got := horizon.Pass(progress)
		var barrier uint64
		if got.Barrier != nil {
			barrier = got.Barrier.LSN
		}
		if barrier != step.wantBarrier || got.Complete != step.wantComplete {
			t.Fatalf("%s: got barrier %d and position %d, want %d and %d",
				step.why, barrier, got.Complete, step.wantBarrier, step.wantComplete)
		}
	}
}

func TestABarrierWaitsForAllThatALookupSaw(t *testing.T) {
	playHorizon(t, 1, []horizonStep{
		{why: "with no lookup nothing waits", note: 10, complete: 11, wantBarrier: 10, wantComplete: 11},
		{why: "a lookup saw up to 40", lookupSaw: 40, note: 20, complete: 21},
		{why: "a note before 40 waits too", note: 30, complete: 31},
		{why: "so does a position", complete: 35},
		{why: "the note at 40 frees them all", note: 40, complete: 41, wantBarrier: 40, wantComplete: 41},
		{why: "a position brings no barrier", complete: 50, wantComplete: 50},
	})
}

func TestBarriersWaitBehindLookupsOnceForEachJoin(t *testing.T) {
	playHorizon(t, 2, []horizonStep{
		{why: "with no lookup nothing waits", note: 10, complete: 10, wantBarrier: 10, wantComplete: 10},
		{why: "a lookup saw up to 30", lookupSaw: 30, note: 20, complete: 20},
		{why: "the changes up to 30 needed a lookup of their own", lookupSaw: 50, note: 30, complete: 30},
		{why: "two rounds do, though lookups go on", lookupSaw: 70, note: 50, complete: 50, wantBarrier: 20, wantComplete: 20},
		{why: "the last lookup saw nothing later", note: 70, complete: 70, wantBarrier: 70, wantComplete: 70},
	})
}

func TestAHorizonIsBoundedAndLosesNoProgress(t *testing.T) {
	var horizon Horizon
	horizon.LookedUp(5000, 1)
	for position := range uint64(1000) {
		horizon.Pass(CaptureProgress{Complete: position})
	}
	if len(horizon.deferred) != 1 {
		t.Errorf("positions alone take %d entries, want 1", len(horizon.deferred))
	}

	for lsn := uint64(1000); lsn < 2000; lsn++ {
		horizon.Pass(CaptureProgress{Barrier: &NoteCommit{LSN: lsn}, NotedAt: int64(lsn), Complete: lsn})
	}
	if len(horizon.deferred) != 256 {
		t.Errorf("barriers take %d entries, want 256", len(horizon.deferred))
	}

	got := horizon.Pass(CaptureProgress{Barrier: &NoteCommit{LSN: 5000}, NotedAt: 7})
	if got.Barrier == nil || got.Barrier.LSN != 5000 || got.NotedAt != 1999 || got.Complete != 1999 {
		t.Errorf("released %+v, want the last barrier, and the highest time and position", got)
	}
}
