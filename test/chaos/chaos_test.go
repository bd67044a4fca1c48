// Package chaos is the checker. It runs the real programs under traffic, injects faults
// that a seed picks, and holds every read and every cached value to the promise.
package chaos

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

var (
	seeds    = flag.String("seeds", "1", "comma-separated seeds, one run for each")
	kinds    = flag.String("fleets", "plain", "comma-separated: plain, imported, managed, sentinel, cluster; one run for each and each seed")
	kafkaUse = flag.String("kafka", journal, "journal, route (invalidate_via: kafka), dead (from the first round on) or none")
	duration = flag.Duration("duration", 25*time.Second, "of each run")
)

// The values of the flag kafka.
const (
	journal   = "journal"
	route     = "route"
	deadKafka = "dead"
	noKafka   = "none"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestChaos(t *testing.T) {
	for text := range strings.SplitSeq(*seeds, ",") {
		seed, err := strconv.ParseUint(text, 10, 64)
		testenv.Check(t, err)
		for kind := range strings.SplitSeq(*kinds, ",") {
			t.Run(kind+" "+text, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t, seed, kind)
				began := time.Now()
				for n := uint64(0); time.Since(began) < *duration && !t.Failed(); n++ {
					// Each round draws from a stream of its own, so timing in one does not change the next.
					w.round(rand.New(rand.NewPCG(seed, n)))
				}
				w.finish(time.Since(began))
			})
		}
	}
}

// round may start a move, injects one or two faults, may turn the move round,
// heals, and then checks the cache in the calm.
func (w *world) round(rnd *rand.Rand) {
	before, repairs, forced, failed := w.traffic.Counts(), w.logged("emptied a shard"), w.logged("forcing out dead"), w.failedMoves()
	firstEpoch := w.State().Epoch
	gaps := w.logged("reason=slot_gap")
	var (
		heals   []func()
		effect  effects
		story   []string
		onRedis bool
	)
	chosen := w.pick(rnd, 1+rnd.IntN(2))
	length := time.Duration(200+rnd.IntN(2000)) * time.Millisecond
	switch rnd.IntN(8) {
	case 0:
		length = 8 * time.Second // a frozen process loses its place
	case 1, 2, 3:
		length += 3 * time.Second // a dead shard is forced out
	}
	lead, turn := time.Duration(rnd.IntN(1200))*time.Millisecond, rnd.IntN(6)
	moves, targets := rand.New(rand.NewPCG(rnd.Uint64(), 0)), rand.New(rand.NewPCG(rnd.Uint64(), 0))
	if rnd.IntN(4) > 0 && !w.fixedRing {
		story = append(story, w.startMove(moves))
		loop.Sleep(w.T.Context(), lead)
	}
	w.ring = w.State()
	for _, f := range chosen {
		target, heal := f.inject(w, targets)
		heals, effect, story = append(heals, heal), effect|f.effects, append(story, f.name+" "+target)
		w.tally.faults[f.name]++
		onRedis = onRedis || f.part == redis || f.part == redisLink
	}
	loop.Sleep(w.T.Context(), length/2)
	if actions := []move.Action{move.Cancel, move.Rollback, move.Pause}; turn < len(actions) {
		story = append(story, w.steer(actions[turn]))
	}
	loop.Sleep(w.T.Context(), length/2)
	for _, heal := range heals {
		heal()
	}
	healed := time.Now()
	w.story = fmt.Sprintf("%s for %v", strings.Join(story, "; "), length)
	w.settle()
	fmt.Printf("%s %s: %s; settled in %.1fs\n", time.Now().Format(time.TimeOnly), w.T.Name(), w.story, time.Since(healed).Seconds())
	gaveUpWarmup := slices.Contains(story, string(move.Cancel)) || slices.Contains(story, string(move.Rollback))
	w.checkWarmth(gaveUpWarmup || effect&evicts != 0)
	w.audit()
	w.watchCalm(w.traffic.Counts().Writes - before.Writes)

	w.endHarms(firstEpoch, slices.ContainsFunc(chosen, func(f fault) bool { return f.part == program || f.part == postgres }))
	if unexcused := w.judgeLogins(); len(unexcused) > 0 {
		w.T.Errorf("%s: %d logins went amiss with no cause: %.600q", w.story, len(unexcused), unexcused[:min(5, len(unexcused))])
	}

	after := w.traffic.Counts()
	if after.Stale > before.Stale || after.FailedReads > before.FailedReads && effect&failsReads == 0 {
		w.T.Errorf("%s: %d stale and %d failed reads: %q", w.story, after.Stale-before.Stale, after.FailedReads-before.FailedReads, after.Last)
	}
	beyondKafka := slices.ContainsFunc(chosen, func(f fault) bool { return f.part != kafka })
	if !beyondKafka && *kafkaUse != route && after.FailedSyncs > before.FailedSyncs {
		w.T.Errorf("%s: a Sync failed for Kafka's sake: %q", w.story, after.Last)
	}
	if !onRedis && (w.logged("forcing out dead") > forced || w.failedMoves() > failed && !strings.HasPrefix(w.story, "force")) {
		w.T.Errorf("%s: a shard was forced out, or a move failed, with no cause", w.story)
	}
	if w.logged("reason=slot_gap") > gaps && effect&losesSlot == 0 && !w.slotWasLost {
		w.T.Errorf("%s: the slot had a gap with no cause", w.story)
	}
	w.slotWasLost = effect&losesSlot != 0
	// A server that loses its marker before the leader has first seen it in the ring cannot be told from another.
	joinerLostMarker := slices.ContainsFunc(story, func(step string) bool {
		id, evicted := strings.CutPrefix(step, "evict the marker of ")
		return evicted && (story[0] == "add "+id || story[0] == "replace "+id)
	})
	if w.logged("emptied a shard") > repairs && effect&damagesShard == 0 && !joinerLostMarker {
		w.T.Errorf("%s: a shard was emptied with no cause", w.story)
	}
}
