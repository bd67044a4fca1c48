package health

import (
	"errors"
	"math"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	ours   = "dep-0-sys-1"
	theirs = "other-0-sys-1"
)

var errDown = errors.New("connection refused")

func node(id string) topology.Node { return topology.Node{ID: id, Addr: id + ":1"} }

func request(kind move.Kind, ids ...string) move.Request {
	r := move.Request{Kind: kind}
	for _, id := range ids {
		r.Shards = append(r.Shards, move.Shard{ID: id, Addr: node(id).Addr})
	}
	return r
}

// deployed returns a stable deployment of the shards, with the default settings.
func deployed(t *testing.T, ids ...string) *deployment.State {
	t.Helper()
	table, err := move.Target(topology.Table{Ring: emptyRing(t)}, ring.Balanced, request(move.Add, ids...))
	if err != nil {
		t.Fatal(err)
	}
	layout := &topology.Layout{Incarnation: ours, Phase: topology.Stable, Source: table, Target: table}
	return &deployment.State{Layout: layout, Config: new(config.Default())}
}

func emptyRing(t *testing.T) *ring.Ring {
	t.Helper()
	empty, err := ring.New(ring.Balanced)
	if err != nil {
		t.Fatal(err)
	}
	return empty
}

func says(r trust.Report) Report { return Report{Report: r} }

func TestWhatTheLeaderMakesOfAShard(t *testing.T) {
	for _, c := range []struct {
		name      string
		report    Report
		lastRunID string
		pool      bool
		want      Verdict
	}{
		{name: "trusted", report: says(trust.Report{Trusted: true}), want: Healthy},
		{name: "down", report: Report{Err: errDown}, lastRunID: "1", want: Unusable},
		{name: "demoted", report: says(trust.Report{RunID: "1", Replica: true}), want: Unusable},
		{name: "restarted empty", report: says(trust.Report{RunID: "2"}), lastRunID: "1", want: Repairable},
		{name: "restored", report: says(trust.Report{RunID: "2", Keys: 9, Incarnation: ours}), lastRunID: "1", want: Repairable},
		{name: "half repaired", report: says(trust.Report{RunID: "2", Keys: 9, Repairing: true}), lastRunID: "1", want: Repairable},
		{name: "lost its marker", report: says(trust.Report{RunID: "1", Keys: 9}), lastRunID: "1", want: Repairable},
		{name: "never seen", report: says(trust.Report{RunID: "2", Keys: 9}), want: Repairable},
		{name: "another's keys", report: says(trust.Report{RunID: "2", Keys: 9}), lastRunID: "1", want: Stranger},
		{name: "twemproxy's keys", report: says(trust.Report{RunID: "2", Keys: 9}), lastRunID: "1", pool: true, want: Repairable},
		{name: "taken over", report: says(trust.Report{RunID: "1", Incarnation: theirs}), lastRunID: "1", want: Unusable},
		{name: "a twin", report: says(trust.Report{RunID: "of b"}), want: Unusable},
	} {
		state := deployed(t, "a", "b")
		state.AwaitsTakeover = c.pool
		reports := Reports{node("a"): c.report, node("b"): says(trust.Report{RunID: "of b", Trusted: true})}
		if got := Assess(state, node("a"), reports, c.lastRunID); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestHowARepairBegins(t *testing.T) {
	for _, c := range []struct {
		report trust.Report
		pool   bool
		want   Remedy
	}{
		{report: trust.Report{Incarnation: ours, Keys: 9}, want: CatchUp},
		{report: trust.Report{Incarnation: ours, Keys: 9}, pool: true, want: Readopt},
		{report: trust.Report{Incarnation: ours, Keys: 9, Cluster: true}, want: Empty},
		{report: trust.Report{Incarnation: "dep-1-sys-1", Keys: 9}, want: Empty},
		{report: trust.Report{Incarnation: ours}, want: Empty},
	} {
		state := deployed(t, "a")
		state.AwaitsTakeover = c.pool
		if got := FirstRemedy(state, Survivor{Report: says(c.report)}); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestWhatFollowsACatchUp(t *testing.T) {
	for result, want := range map[CatchUpResult]Remedy{
		{CaughtUp: true}:                Mended,
		{}:                              Leave,
		{Intact: true, Err: errDown}:    Leave,
		{Unreached: true, Err: errDown}: Leave,
		{Err: errDown}:                  Empty,
	} {
		if got := result.Next(Empty); got != want {
			t.Errorf("%+v: got %s, want %s", result, got, want)
		}
	}
}

func TestOnlyAShardThatStaysIsWarmedAfterItsRepair(t *testing.T) {
	state := deployed(t, "a", "b")
	state.Target = deployed(t, "a").Target
	if !WantsWarmup(state, node("a")) || WantsWarmup(state, node("b")) {
		t.Error("want a to be warmed, and not b, which is leaving")
	}
	state.Config.Warmup.Prefill = false
	if WantsWarmup(state, node("a")) {
		t.Error("a is warmed with prefill off")
	}
}

func TestOnlyThisIncarnationCanShowARewind(t *testing.T) {
	reports := Reports{
		node("a"): says(trust.Report{Incarnation: ours, Epoch: 7, Watermark: watermark.Watermark{LSN: 100}}),
		node("b"): says(trust.Report{Incarnation: ours, Epoch: 6, Watermark: watermark.Watermark{LSN: 200}}),
		node("c"): says(trust.Report{Incarnation: theirs, Epoch: 90, Watermark: watermark.Watermark{LSN: math.MaxUint64}}),
	}
	if epoch, lsn := reports.Furthest(ours); epoch != 7 || lsn != 200 {
		t.Errorf("the shards have seen epoch %d and position %d", epoch, lsn)
	}
	if _, lsn := reports.Furthest(theirs); lsn != math.MaxInt64 {
		t.Errorf("position %d is no bigint", lsn)
	}
}
