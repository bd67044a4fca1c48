package invalidation

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// In the state of these tests, shard a is moving from the server "old" to the server "new".
var (
	source = topology.Node{ID: "a", Addr: "old"}
	target = topology.Node{ID: "a", Addr: "new"}
	steady = topology.Node{ID: "b", Addr: "steady"}

	truncated = Flush{Family: "event", Pattern: "event:<id>", Reason: ReasonTruncate}
)

// newState has the family event, which Stoker loads, and the family cart, which clients set.
func newState(t *testing.T) *deployment.State {
	t.Helper()
	two, err := ring.New(ring.Balanced, ring.Member{ID: "a", Weight: 1}, ring.Member{ID: "b", Weight: 1})
	if err != nil {
		t.Fatal(err)
	}
	newFamily := func(name, load string) *family.Family {
		pattern, err := family.ParsePattern(name + ":<id>")
		if err != nil {
			t.Fatal(err)
		}
		return &family.Family{Name: name, Pattern: pattern, Types: []family.Type{family.Int4}, Load: load, TTL: time.Minute}
	}

	cfg := &config.Config{Families: family.NewSet([]*family.Family{newFamily("event", "SELECT"), newFamily("cart", "")})}
	cfg.RepeatAfter = 5 * time.Second
	return &deployment.State{Config: cfg, Layout: &topology.Layout{
		Phase:  topology.Warming,
		Source: topology.Table{Ring: two, Addrs: map[string]string{"a": "old", "b": "steady"}},
		Target: topology.Table{Ring: two, Addrs: map[string]string{"a": "new", "b": "steady"}},
	}}
}

func keyOn(state *deployment.State, node topology.Node) string {
	for id := 0; ; id++ {
		key := fmt.Sprint("event:", id)
		if state.Holder(topology.Source, key) == node {
			return key
		}
	}
}

func servers(nodes []topology.Node) string {
	var addrs []string
	for _, node := range nodes {
		addrs = append(addrs, node.Addr)
	}
	slices.Sort(addrs)
	return strings.Join(slices.Compact(addrs), " ")
}

// owed describes the flushes of some work.
func owed(work Work, layout *topology.Layout) string {
	var all []string
	for _, flush := range work.Flushes {
		all = append(all, fmt.Sprintf("%s (%s) by %s", flush.Family, flush.Reason, servers(flush.OwedBy(layout))))
	}
	return strings.Join(all, "; ")
}

// afterFlush returns what is left of a flush on which some shards have failed.
func afterFlush(state *deployment.State, work Work, failed ...topology.Node) Work {
	outcome := Outcome{State: state, Failed: failed}
	outcome.LeaveFlush(work.Flushes[0])
	return outcome.Left
}

func wantText(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestAKeyIsLeftUnlessBothHoldersWereReached(t *testing.T) {
	state := newState(t)
	moving := keyOn(state, source)
	staying := keyOn(state, steady)
	cases := map[string]struct {
		skipped, failed []topology.Node
		want            []string
	}{
		"all were reached":    {},
		"the source failed":   {failed: []topology.Node{source}, want: []string{moving}},
		"the target failed":   {failed: []topology.Node{target}, want: []string{moving}},
		"a shard was skipped": {skipped: []topology.Node{steady}, want: []string{staying}},
	}
	for name, c := range cases {
		outcome := Outcome{State: state, Skipped: c.skipped, Failed: c.failed}
		outcome.LeaveKeys([]string{moving, staying})
		if !slices.Equal(outcome.Left.Keys, c.want) {
			t.Errorf("%s: %q are left, want %q", name, outcome.Left.Keys, c.want)
		}
	}
}

func TestWhoStillOwesAFlush(t *testing.T) {
	state := newState(t)
	after := func(failed ...topology.Node) string {
		return owed(afterFlush(state, Flushing(truncated), failed...), state.Layout)
	}
	wantText(t, "none failed", after(), "")
	wantText(t, "a steady shard failed", after(steady), "event (truncate) by steady")
	wantText(t, "the target failed", after(target), "event (truncate) by new")
	wantText(t, "the source failed", after(source), "event (truncate) by new old")
}

func TestAFlushIsNotRepeatedOnAShardThatHasDoneIt(t *testing.T) {
	state := newState(t)
	left := afterFlush(state, Flushing(truncated), steady)

	retry := Outcome{State: state}
	wantText(t, "spared", servers(retry.Spared(left.Flushes[0])), "new old")
	retry.Failed = []topology.Node{steady}
	wantText(t, "spared after a failure", servers(retry.Spared(left.Flushes[0])), "new old steady")

	wantText(t, "another shard failed", owed(afterFlush(state, left, source), state.Layout), "")
	wantText(t, "under a new layout", owed(left, newState(t).Layout), "event (truncate) by new old steady")
}

func TestARepeatedFlushIsOwedByAllThatOweEither(t *testing.T) {
	state := newState(t)
	work := afterFlush(state, Flushing(truncated), steady)

	work.Add(afterFlush(state, Flushing(truncated), target))
	wantText(t, "both were tried", owed(work, state.Layout), "event (truncate) by new steady")

	work.Add(Flushing(truncated))
	wantText(t, "one is new", owed(work, state.Layout), "event (truncate) by new old steady")

	if !work.Owes(truncated) || work.Owes(Flush{Family: "cart"}) || work.Size() != 1 {
		t.Errorf("the work is %+v, want just the one flush", work)
	}
}

func TestTheShardsThatWorkConcerns(t *testing.T) {
	state := newState(t)
	work := Work{Keys: []string{keyOn(state, source)}}
	wantText(t, "a moving key", servers(slices.Collect(work.Shards(state.Layout))), "new old")

	work.Add(afterFlush(state, Flushing(truncated), steady))
	wantText(t, "with a flush", servers(slices.Collect(work.Shards(state.Layout))), "new old steady")

	for _, wanted := range []topology.Node{source, steady} {
		var last topology.Node
		work.Shards(state.Layout)(func(node topology.Node) bool {
			last = node
			return node != wanted
		})
		wantText(t, "the last shard of a loop that stops", last.Addr, wanted.Addr)
	}
}

func TestABacklogBecomesAFlushOwedByTheFailingShardAndItsTargets(t *testing.T) {
	state := newState(t)
	outcome := Outcome{State: state, Failed: []topology.Node{source}}
	outcome.Left.Keys = []string{"event:1", "removed:1", "event:2", "event:1", "event:1"}

	outcome.Shrink(4)
	wantText(t, "keys within the limit", fmt.Sprint(outcome.Left.Keys), "[event:1 event:2 removed:1]")
	wantText(t, "flushes within the limit", owed(outcome.Left, state.Layout), "")

	outcome.Shrink(3)
	wantText(t, "keys at the limit", fmt.Sprint(outcome.Left.Keys), "[]")
	wantText(t, "flushes at the limit", owed(outcome.Left, state.Layout), "event (backlog) by new old")
}

func TestABacklogKeepsItsKeysWhileTheRingCannotBeRead(t *testing.T) {
	outcome := Outcome{Left: Work{Keys: []string{"event:1", "event:2"}}}
	outcome.Shrink(1)
	wantText(t, "keys", fmt.Sprint(outcome.Left.Keys), "[event:1 event:2]")
}
