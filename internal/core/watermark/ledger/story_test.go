package ledger

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/ring"
)

// A key on each of the two shards that a story begins with.
var (
	onA = keyOn("a")
	onB = keyOn("b")
)

// table returns a ring of two halves, on the servers that are named. A story calls a shard by its server.
func table(servers string) topology.Table {
	halves, err := ring.New(ring.Balanced, ring.Member{ID: "first", Weight: 1}, ring.Member{ID: "second", Weight: 1})
	if err != nil {
		panic(err)
	}
	first, second, _ := strings.Cut(servers, " ")
	return topology.Table{Ring: halves, Addrs: map[string]string{"first": first, "second": second}}
}

func keyOn(server string) string {
	layout := topology.Layout{Target: table("a b")}
	for id := 0; ; id++ {
		key := fmt.Sprint("event:", id)
		if layout.Holder(topology.Target, key).Addr == server {
			return key
		}
	}
}

// story plays the part of a lane and its servers, around one Ledger.
type story struct {
	t      *testing.T
	ledger Ledger

	state        *deployment.State
	serversDown  []string
	postgresDown bool
	offset       int64
	retrying     invalidation.Work
}

func newStory(t *testing.T) *story {
	s := &story{t: t}
	s.ring("a b", "a b")
	return s
}

// ring begins a new epoch.
func (s *story) ring(source, target string) {
	s.state = &deployment.State{Layout: &topology.Layout{Incarnation: "first", Source: table(source), Target: table(target)}}
}

// down says which servers fail from here on.
func (s *story) down(servers ...string) { s.serversDown = servers }

// message adds to a batch. Each key, flush and barrier takes one offset.
type message func(*Batch)

func keys(names ...string) message {
	return func(batch *Batch) {
		batch.Work.Add(invalidation.Work{Keys: names})
		batch.Next += int64(len(names))
	}
}

func flush() message {
	return func(batch *Batch) {
		batch.Work.Add(invalidation.Flushing(invalidation.Flush{Family: "event"}))
		batch.Next++
	}
}

func barrier(lsn uint64) message {
	return func(batch *Batch) {
		batch.Barrier = &Barrier{Incarnation: "first", Barrier: watermark.Barrier{Partitions: 4, LSN: lsn}}
		batch.Next++
	}
}

// batch gives some messages their first try.
func (s *story) batch(messages ...message) result {
	batch := Batch{Next: s.offset}
	for _, add := range messages {
		add(&batch)
	}
	s.offset = batch.Next

	outcome := s.try(invalidation.Work{Keys: batch.Work.Keys}, s.ledger.Failing())
	return result{t: s.t, actions: s.ledger.BatchApplied(batch, outcome, s.state)}
}

func (s *story) beginRetry() { s.retrying = s.ledger.BeginRetry() }

func (s *story) endRetry() result {
	return result{t: s.t, actions: s.ledger.RetryEnded(s.try(s.retrying, nil), s.state)}
}

// try returns what would come of some work, with the servers that are down.
func (s *story) try(work invalidation.Work, skip []topology.Node) invalidation.Outcome {
	if s.postgresDown {
		return invalidation.Outcome{Skipped: skip, Left: work}
	}
	outcome := invalidation.Outcome{State: s.state, Skipped: skip}
	for node := range work.Shards(s.state.Layout) {
		if slices.Contains(s.serversDown, node.Addr) && !slices.Contains(skip, node) {
			outcome.Failed = append(outcome.Failed, node)
		}
	}
	outcome.LeaveKeys(work.Keys)
	for _, owed := range work.Flushes {
		outcome.LeaveFlush(owed)
	}
	return outcome
}

func (s *story) wantBacklog(want int) {
	s.t.Helper()
	if got := s.ledger.Backlog(); got != want {
		s.t.Fatalf("the backlog is %d, want %d", got, want)
	}
}

// result is the ledger's answer to one event.
type result struct {
	t       *testing.T
	actions []Action
}

func (r result) want(want ...string) {
	r.t.Helper()
	var got []string
	for _, action := range r.actions {
		got = append(got, describe(action))
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("the actions are %q, want %q", got, want)
	}
}

func describe(action Action) string {
	switch action := action.(type) {
	case Commit:
		return fmt.Sprint("commit ", action.Next)
	case Receipt:
		return fmt.Sprint("receipt ", action.Next)
	case Announce:
		var servers []string
		for _, node := range action.To {
			servers = append(servers, node.Addr)
		}
		slices.Sort(servers)
		return fmt.Sprintf("barrier %d to %s", action.Barrier.LSN, strings.Join(servers, " "))
	}
	return fmt.Sprintf("%#v", action)
}
