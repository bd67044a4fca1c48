package move

import (
	"fmt"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// spelled gives a Warmup as one line, with the options that are set.
func spelled(w Warmup) string {
	text := fmt.Sprint(w.Event, " ", w.EventShards)
	if w.Shards != nil {
		text += fmt.Sprint(" of ", w.Shards)
	}
	if w.SwitchAt != nil {
		text += fmt.Sprintf(" until %d%%", *w.SwitchAt)
	}
	if w.Skipped {
		text += " skipped"
	}
	return text
}

func TestHowAMoveStarts(t *testing.T) {
	early := add("c")
	early.SwitchAt = new(80)
	noPrefill := deployed("a", "b")
	noPrefill.Config.Warmup.Prefill = false

	for _, c := range []struct {
		before  *deployment.State
		request Request
		publish bool
		state   State
		warmup  string
	}{
		{deployed("a", "b"), add("c"), true, Warming, "shard_added [c]"},
		{deployed("a", "b"), early, true, Warming, "shard_added [c] until 80%"},
		{noPrefill, add("c"), true, Warming, "shard_added [c] skipped"},
		{deployed(), add("a"), true, Done, "shard_added [a] skipped"},
		{deployed("a", "b"), forced(request(Remove, "b")), true, Warming, "shard_removed [b]"},
		{deployed("a", "b"), request(Warm), false, Warming, "warmup_requested [a b] of [a b]"},
		{noPrefill, request(Warm, "b"), false, Warming, "warmup_requested [b] of [b]"},
	} {
		_, next, err := Queue{}.Project(c.before, c.request)
		if err != nil {
			t.Fatal(err)
		}
		if !c.request.Force {
			next = Begin(*c.before.Layout, next.Target)
		}
		got := PlanLaunch(c.request, c.before, next)
		if got.Publish != c.publish || got.State != c.state || spelled(got.Warmup) != c.warmup {
			t.Errorf("%v: publish %v, %s, with %q", c.request, got.Publish, got.State, spelled(got.Warmup))
		}
	}
}

func TestARemovalLeavesOutShardsThatHaveGoneSince(t *testing.T) {
	queued := request(Remove, "gone", "b")
	r, target, err := Prepare(deployed("a", "b"), queued)
	if err != nil || r.String() != "remove b" || members(target) != "a" || queued.String() != "remove gone b" {
		t.Errorf("%v became %v, and leads to %q (%v)", queued, r, members(target), err)
	}
}

func TestNoMoveStartsBeforeTheTakeover(t *testing.T) {
	pool := deployed("a")
	pool.AwaitsTakeover = true
	_, _, err := Prepare(pool, add("b"))
	wantRefusal(t, err, "admin takeover")
}

func TestARebalanceIsNeededOnlyIfItChangesTheRing(t *testing.T) {
	state := deployed("a", "b")
	rebalance, same, _ := Prepare(state, request(Rebalance))
	if !Needless(rebalance, state.Target, same) {
		t.Error("a balanced ring is rebalanced")
	}

	state.Config.Placement = ring.VNodes
	_, other, _ := Prepare(state, rebalance)
	event, gaining := Events(rebalance, state.Target, other)
	if Needless(rebalance, state.Target, other) || fmt.Sprint(event, " ", gaining) != "warmup_requested [a b]" {
		t.Errorf("a new placement is needless, or is announced as %s %v", event, gaining)
	}
}

func TestReadsSwitchOnlyWhileEveryShardHasItsHeartbeat(t *testing.T) {
	var switchover Switchover
	now := time.Unix(1e9, 0)
	for i, c := range []struct {
		after   time.Duration
		trusted bool
		age     time.Duration
		want    Readiness
	}{
		{0, true, time.Hour, Settling}, // a new shard has had no heartbeat
		{1999 * time.Millisecond, true, time.Hour, Settling},
		{time.Millisecond, true, 6 * time.Second, Lagging},
		{time.Second, false, 0, Lagging},
		{time.Second, true, 5 * time.Second, Ready},
		{time.Hour, false, 0, Settling}, // the next move's patience is its own
	} {
		now = now.Add(c.after)
		heartbeats := []Heartbeat{
			{Node: topology.Node{ID: "old"}, Trusted: true},
			{Node: topology.Node{ID: "new"}, Trusted: c.trusted, Age: c.age},
		}
		got, late := switchover.Check(heartbeats, 5*time.Second, now)
		if got != c.want || got != Ready && late.ID != "new" {
			t.Errorf("step %d: %s because of %q, want %s", i, got, late.ID, c.want)
		}
	}
}

func TestHowAMoveEnds(t *testing.T) {
	const lost = "a server was forced out during the move, which could not "
	final := deployed("a", "b").Target
	for _, c := range []struct {
		record  Record
		state   State
		problem string
	}{
		{Record{Request: add("b")}, Done, ""},
		{Record{Request: add("c")}, Failed, lost + "add c"},
		{Record{Request: request(Remove, "b")}, Failed, lost + "remove b"},
		{Record{Request: add("c"), Outcome: Cancelled}, Cancelled, ""},
		{Record{Request: add("b"), Outcome: RolledBack}, RolledBack, lost + "remove b"},
		{Record{Request: request(Remove, "b"), Outcome: RolledBack}, RolledBack, ""},
	} {
		if state, problem := c.record.End(final); state != c.state || problem != c.problem {
			t.Errorf("%v with the outcome %q ends %s: %q", c.record.Request, c.record.Outcome, state, problem)
		}
	}
}

func TestWhatAMoveWaitsFor(t *testing.T) {
	turn := Record{ID: 1, Request: add("c")}
	const long = 6 * time.Second
	for _, c := range []struct {
		record Record
		warmup Progress
		want   string
	}{
		{Record{ID: 1, State: Failed, Paused: true, Problem: "refused"}, Progress{}, ""},
		{Record{ID: 2, State: Queued, Paused: true}, Progress{}, "for `admin move resume`"},
		{Record{ID: 2, State: Queued}, Progress{}, "for move 1 (add c) to end"},
		{Record{ID: 1, State: Draining, Problem: "c is down"}, Progress{}, "c is down"},
		{Record{ID: 1, State: Draining}, Progress{Running: true, Idle: long}, ""},
		{Record{ID: 1, State: Warming}, Progress{Finished: true, Idle: long}, ""},
		{Record{ID: 1, State: Warming}, Progress{Unlisted: true, Age: time.Second}, ""},
		{Record{ID: 1, State: Warming}, Progress{Unlisted: true, Age: long}, "for a warm-up worker to list the hot keys: is one running?"},
		{Record{ID: 1, State: Warming}, Progress{Running: true, Idle: long, Problem: "a query fails"}, "a query fails"},
		{Record{ID: 1, State: Warming}, Progress{Running: true, Idle: long}, "for a warm-up worker to take the next batch: is one running?"},
	} {
		if got := c.record.WaitsFor(c.warmup, turn); got != c.want {
			t.Errorf("%+v with %+v waits %q, want %q", c.record, c.warmup, got, c.want)
		}
	}
}

func TestTheTimeThatAWarmupHasLeft(t *testing.T) {
	atHundredASecond := Progress{Running: true, KeysTotal: 3000, KeysDone: 1000, Ran: 10 * time.Second}
	for _, c := range []struct {
		limit   int
		steered bool
		want    float64
	}{
		{limit: 0, want: 20},
		{limit: 1000, want: 20},
		{limit: 50, want: 40},
		{limit: 1000, steered: true, want: 2},
		{limit: 0, steered: true, want: 0},
	} {
		if got := (Record{Steered: c.steered}).SecondsLeft(atHundredASecond, c.limit); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
	begun := Progress{Running: true, KeysTotal: 3000}
	if begun.KeysPerSecond() != 0 || (Record{}).SecondsLeft(begun, 50) != 0 {
		t.Error("there is an estimate before the first batch")
	}
}
