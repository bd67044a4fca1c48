package inspect

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/activation"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/ring"
)

// growing returns a deployment in which shard b is being warmed beside a.
func growing(t *testing.T) *deployment.State {
	t.Helper()
	alone, err := ring.New(ring.Balanced, ring.Member{ID: "a", Weight: 1})
	if err != nil {
		t.Fatal(err)
	}
	source := topology.Table{Ring: alone, Addrs: map[string]string{"a": "a:1"}}
	target, err := move.Target(source, ring.Balanced, move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "b", Addr: "b:1"}}})
	if err != nil {
		t.Fatal(err)
	}
	return &deployment.State{Layout: new(move.Begin(topology.Layout{Source: source}, target)), Config: new(config.Default())}
}

func TestAJoiningShardServesNothingYet(t *testing.T) {
	state := growing(t)
	reports := health.Reports{
		state.Target.Node("a"): {Report: trust.Report{Trusted: true, Watermark: watermark.Watermark{LSN: 1}}},
		state.Target.Node("b"): {Err: errors.New("b is down")},
	}
	got := describeRing(state, reports, 0, func(time.Time) time.Duration { return 2 * time.Second })

	if old := got[0]; old.Role != "member" || old.Share != 1 || old.Health != Up || *old.HeartbeatAge != 2 {
		t.Errorf("a is %+v", old)
	}
	joiner := got[1]
	if joiner.Role != "joining" || joiner.Share != 0 || joiner.Health != Down || !strings.Contains(joiner.Problem, "is forced out after") {
		t.Errorf("b is %+v", joiner)
	}
}

func TestTheRingIsDrawnWithItsMovingArcs(t *testing.T) {
	want := []Arc{{Start: 0, End: 0.5, From: "a", To: "a"}, {Start: 0.5, End: 1, From: "a", To: "b", Moving: true}}
	if got := arcsOf(growing(t).Layout); !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAHeldFamilyNamesItsWriters(t *testing.T) {
	const want = "for an invalidator to take it up, and for the transaction of pid 7 to end, and for a prepared transaction to end"
	if got := holdWaitsFor([]activation.Writer{{ID: "3/1", PID: 7}, {ID: "-1/900"}}); got != want {
		t.Errorf("it waits %q", got)
	}
}

func TestEverySubjectHasAFinding(t *testing.T) {
	var diagnosis Diagnosis
	diagnosis.examine("sound", func(*examination) error { return nil })
	diagnosis.examine("half checked", func(exam *examination) error {
		exam.warning("found", "consequence", "fix")
		return errors.New("timed out")
	})
	want := []Finding{
		{Subject: "sound", Severity: OK},
		{Subject: "half checked", Severity: Warning, Found: "found", Consequence: "consequence", Fix: "fix"},
		{Subject: "half checked", Severity: Unchecked, Found: "timed out"},
	}
	if !slices.Equal(diagnosis.Findings, want) {
		t.Errorf("got %+v", diagnosis.Findings)
	}
}
