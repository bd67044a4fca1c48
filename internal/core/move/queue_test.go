package move

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// deployed returns a stable deployment of the shards, with the default settings.
func deployed(ids ...string) *deployment.State {
	return &deployment.State{Layout: new(stable(ring.Balanced, ids...)), Config: new(config.Default())}
}

// during returns state in a phase of the move that r asks for.
func during(t *testing.T, state *deployment.State, r Request, phase topology.Phase) *deployment.State {
	t.Helper()
	target, err := Target(state.Target, ring.Balanced, r)
	if err != nil {
		t.Fatal(err)
	}
	layout := Begin(*state.Layout, target)
	layout.Phase = phase
	return state.With(layout)
}

func request(kind Kind, ids ...string) Request {
	r := add(ids...)
	r.Kind = kind
	return r
}

func forced(r Request) Request {
	r.Force = true
	return r
}

func automatic(r Request) Request {
	r.Automatic = true
	return r
}

// members spells a table as "a b c".
func members(t topology.Table) string { return strings.Join(slices.Sorted(maps.Keys(t.Addrs)), " ") }

func wantRefusal(t *testing.T, err error, part string) {
	t.Helper()
	if _, refused := errors.AsType[Refusal](err); !refused || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want a refusal with %q", err, part)
	}
}

func TestWhoseTurnItIsAndItsNextStep(t *testing.T) {
	queued := Record{ID: 9, Request: add("z"), State: Queued}
	for _, c := range []struct {
		name  string
		first Record
		turn  int64
		step  Step
	}{
		{"the oldest queued move starts", Record{Request: add("c"), State: Queued}, 1, Start},
		{"a takeover has its own step", Record{Request: request(Takeover), State: Queued}, 1, TakeOver},
		{"a paused move blocks the queue", Record{Request: add("c"), State: Queued, Paused: true}, 1, Idle},
		{"a cold move waits", Record{Request: add("c"), State: Warming}, 1, AwaitWarmup},
		{"a warm move switches", Record{Request: add("c"), State: Warming, Warmed: true}, 1, SwitchReads},
		{"a draining move drains", Record{Request: add("c"), State: Draining}, 1, Drain},
		{"a running warm-up takes no turn", Record{Request: request(Warm), State: Warming}, 9, Start},
		{"nor does a forced move", Record{Request: forced(request(Remove, "a")), State: Warming}, 9, Start},
	} {
		c.first.ID = 1
		turn, step := Queue{c.first, queued}.Next()
		if turn.ID != c.turn || step != c.step {
			t.Errorf("%s: move %d is to %s", c.name, turn.ID, step)
		}
	}
	if _, step := (Queue{}).Next(); step != Idle {
		t.Errorf("an empty queue is to %s", step)
	}
}

func TestMovesWithoutPhasesEndWithTheirWarmup(t *testing.T) {
	open := Queue{
		{ID: 1, Request: add("c"), State: Warming},
		{ID: 2, Request: request(Warm), State: Warming},
		{ID: 3, Request: request(Warm), State: Queued},
		{ID: 4, Request: forced(request(Remove, "a")), State: Warming},
	}
	if got := open.OnlyWarming(); len(got) != 2 || got[0].ID != 2 || got[1].ID != 4 {
		t.Errorf("got %+v, want moves 2 and 4", got)
	}
}

func TestAStepIsDroppedIfItsMoveHasChanged(t *testing.T) {
	read := Record{ID: 1, State: Warming}
	for _, c := range []struct {
		now                   Record
		continuing, unchanged bool
	}{
		{Record{ID: 1, State: Warming, Steered: true}, true, true},
		{Record{ID: 1, State: Draining}, true, false},
		{Record{ID: 1, State: Warming, Paused: true}, false, false},
		{Record{ID: 1, State: Draining, Outcome: Cancelled}, false, false},
		{Record{ID: 2, State: Warming}, false, false},
	} {
		open := Queue{c.now}
		if _, continuing := open.Continuing(read); continuing != c.continuing || open.Unchanged(read) != c.unchanged {
			t.Errorf("%+v: want continuing %v and unchanged %v", c.now, c.continuing, c.unchanged)
		}
	}
}

func TestARequestStartsFromWhereTheQueueLeads(t *testing.T) {
	open := Queue{
		{Request: add("c"), State: Queued},
		{Request: add("a"), State: Queued}, // will fail
		{Request: request(Remove, "b"), State: Queued},
		{Request: automatic(add("x")), State: Queued},
	}
	for _, c := range []struct {
		request  Request
		from, to string
	}{
		{add("d"), "a c x", "a c d x"},
		{add("x"), "a c", "a c x"},                 // supersedes the return of x
		{forced(request(Remove, "a")), "a b", "b"}, // jumps the queue
	} {
		from, next, err := open.Project(deployed("a", "b"), c.request)
		if err != nil || members(from) != c.from || members(next.Target) != c.to {
			t.Errorf("%v leads from %q to %q (%v)", c.request, members(from), members(next.Target), err)
		}
	}
	if !open.WillRemove("b") || open.WillRemove("c") {
		t.Error("want only b to be queued for removal")
	}
}

func TestWhatTheQueueRefuses(t *testing.T) {
	_, _, err := make(Queue, 100).Project(deployed("a"), add("b"))
	wantRefusal(t, err, "100 moves are waiting")
	_, _, err = Queue{}.Project(deployed("a"), request(Takeover))
	wantRefusal(t, err, "nothing to take over")

	pool := deployed("a")
	pool.AwaitsTakeover = true
	_, _, err = Queue{}.Project(pool, add("b"))
	wantRefusal(t, err, "twemproxy would not follow")
	for _, allowed := range []Request{request(Takeover), request(Warm)} {
		if _, _, err := (Queue{}).Project(pool, allowed); err != nil {
			t.Errorf("%v before the takeover: %v", allowed, err)
		}
	}
	if _, _, err := (Queue{{Request: request(Takeover), State: Queued}}).Project(pool, add("b")); err != nil {
		t.Errorf("a move behind the takeover: %v", err)
	}
}
