package health

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

// promoted is a replica that had the leader's last visit.
func promoted() Survivor {
	report := trust.Report{
		Incarnation: ours, Identity: "a@0", RunID: "new", Server: "new/2", MarkedServer: "old/1", WasReplica: true,
		Keys: 9, Unleased: true, Visit: 10_000,
	}
	last := Sighting{Incarnation: ours, Identity: "a@0", Server: "old/1", Visit: 10_000, FlushTries: 7}
	return Survivor{
		Report:    says(report),
		Want:      trust.Identity{Node: node("a"), Incarnation: ours},
		Sightings: Sightings{ByAddr: map[string]Sighting{node("a").Addr: last}},
	}
}

func loseMarker(s *Survivor) { s.Report = says(trust.Report{Server: "old/1", Keys: 9}) }

func TestHowFarPlainKeysAreBelieved(t *testing.T) {
	for name, c := range map[string]struct {
		change     func(*Survivor)
		keep, drop PlainKeys
	}{
		"a replica in step":      {func(*Survivor) {}, Recent, Lost},
		"3 s behind":             {func(s *Survivor) { s.Visit = 7000 }, Recent, Lost},
		"further behind":         {func(s *Survivor) { s.Visit = 6999 }, Lost, Lost},
		"the same server":        {func(s *Survivor) { s.Server = "old/1" }, Whole, Whole},
		"of an earlier term":     {func(s *Survivor) { s.Server, s.Identity = "old/1", "a@-1" }, Lost, Lost},
		"a repair was cut short": {func(s *Survivor) { s.Want.Term = 4 }, Recent, Lost},
		"a lost ring":            {func(s *Survivor) { s.Server, s.Sightings.Void = "old/1", []string{ours} }, Lost, Lost},
		"no plain keys":          {func(s *Survivor) { s.Unleased = false }, Lost, Lost},
		"a cluster":              {func(s *Survivor) { s.Cluster = true }, Lost, Lost},
		"an evicted marker":      {loseMarker, Whole, Whole},
		"a stranger":             {func(s *Survivor) { s.Incarnation = "" }, Lost, Lost},
	} {
		server := promoted()
		c.change(&server)
		keep, drop := config.Default(), config.Default()
		drop.OnFailover = config.Drop
		if server.PlainKeys(&keep) != c.keep || server.PlainKeys(&drop) != c.drop {
			t.Errorf("%s: got %v and %v", name, server.PlainKeys(&keep), server.PlainKeys(&drop))
		}
	}
}

func TestALostMarkerCostsNoKeyOnlyInACalm(t *testing.T) {
	calm, moving := deployed(t, "a"), deployed(t, "a")
	moving.Phase = topology.Draining
	server := promoted()
	if server.OnlyLostMarker(calm, 7) {
		t.Error("a promoted replica has only lost its marker")
	}
	loseMarker(&server)
	if !server.OnlyLostMarker(calm, 7) || server.OnlyLostMarker(calm, 8) || server.OnlyLostMarker(moving, 7) || FirstRemedy(calm, server) != Readopt {
		t.Error("want every key kept, unless there was a flush or is a move")
	}
}

func TestWhatTheLeaderRemembers(t *testing.T) {
	state := deployed(t, "a", "b")
	state.Parked = ToPark(deployed(t, "parked", "b"), []topology.Node{node("parked")})
	before := Sightings{ByAddr: map[string]Sighting{"b:1": {Visit: 1}, "parked:1": {Visit: 1}, "gone:1": {Visit: 1}}}
	reports := Reports{
		node("a"): says(trust.Report{Trusted: true, Incarnation: ours, Epoch: 9, Flushing: []string{"kv"}}),
		node("b"): says(trust.Report{Incarnation: "dep-1-sys-1", Epoch: 5}),
	}

	after := before.After(state, reports, 2, 7)
	if len(after.ByAddr) != 3 || after.ByAddr["b:1"].Visit != 1 || after.ByAddr["parked:1"].Visit != 1 || !after.ByAddr["a:1"].Flushing {
		t.Errorf("got %+v", after)
	}
	if len(after.NoteLostRing(state, reports, 5).Void) > 0 || !slices.Equal(after.NoteLostRing(state, reports, 4).Void, []string{"dep-1-sys-1"}) {
		t.Error("want an incarnation void just if it has seen a later epoch than the database kept")
	}
}

func withFamily(t *testing.T, state *deployment.State, name, load string) *deployment.State {
	pattern, err := family.ParsePattern(name + ":<id>")
	if err != nil {
		t.Fatal(err)
	}
	added := &family.Family{Name: name, Pattern: pattern, Types: []family.Type{family.Int4}, Load: load}
	state.Config.Families = family.NewSet(append(state.Config.Families.All(), added))
	state.ConfigVersion++
	return state
}

func TestTheKeysThatACatchUpCannotKeep(t *testing.T) {
	loaded := withFamily(t, deployed(t, "a"), "loaded", "SELECT")
	if (History{loaded}).Unsure(promoted()) != nil {
		t.Error("a server with nothing to lose must be scanned")
	}

	now := withFamily(t, withFamily(t, deployed(t, "a"), "loaded", "SELECT"), "set", "")
	history := History{withFamily(t, deployed(t, "a"), "removed", "SELECT"), now}
	for choice, want := range map[config.OnFailover]string{config.Keep: "[set:1 removed:1]", config.Drop: "[set:1 removed:1 login]"} {
		now.Config.OnFailover = choice
		unsure := history.Unsure(promoted())
		lost := slices.DeleteFunc([]string{"loaded:1", "set:1", "removed:1", "login"}, func(key string) bool { return !unsure(key) })
		if fmt.Sprint(lost) != want {
			t.Errorf("with %s it loses %v, want %s", choice, lost, want)
		}
	}
}

func TestOnlyTheRangesThatMayHavePlainKeysAreParked(t *testing.T) {
	one, two := deployed(t, "a"), deployed(t, "a", "b")
	var moved string
	for i := 0; two.Holder(topology.Target, moved) != node("b") || moved == ""; i++ {
		moved = fmt.Sprint("login:", i)
	}
	for phase, wantParked := range map[topology.Phase]bool{topology.Warming: false, topology.Draining: true} {
		moving := one.With(topology.Layout{Epoch: 1, Phase: phase, Source: one.Target, Target: two.Target})
		after := one.With(*one.Layout)
		after.Epoch = 2
		after.Parked = ToPark(moving, []topology.Node{node("b")})

		_, parked := after.ParkedWith(moved)
		history := History{moving, after}
		if parked != wantParked || after.IsParked(node("b")) != wantParked || history.Until(1).AlwaysOn(node("b"), moved) != wantParked {
			t.Errorf("while %s, the target's key is parked: %v", phase, parked)
		}
		if history.AlwaysOn(node("b"), moved) || !history.AlwaysOn(node("a"), moved) {
			t.Error("want the key to have left the target, and to have stayed with the source")
		}
	}
}
