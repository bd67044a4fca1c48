package together

import (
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

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// table has one shard at addr.
func table(t *testing.T, addr string, prefixes ...string) topology.Table {
	t.Helper()
	dealt, err := ring.New(ring.Balanced, ring.Member{ID: "a", Weight: 1})
	check(t, err)
	dealt, err = dealt.WithTogether(prefixes...)
	check(t, err)
	return topology.Table{Ring: dealt, Addrs: map[string]string{"a": addr}}
}

func keeping(t *testing.T, prefixes ...string) *deployment.State {
	t.Helper()
	sides := table(t, "a:1", prefixes...)
	return &deployment.State{
		Layout: &topology.Layout{Incarnation: "d-0", Phase: topology.Stable, Source: sides, Target: sides, Terms: map[string]int64{"a:1": 1}},
		Config: new(config.Default()),
	}
}

func oneFamily(t *testing.T, key string, types ...family.Type) family.Set {
	t.Helper()
	pattern, err := family.ParsePattern(key)
	check(t, err)
	return family.NewSet([]*family.Family{{Name: "f", Pattern: pattern, Types: types}})
}

func wanting(prefixes ...string) *config.Config {
	return &config.Config{Settings: config.Settings{Together: prefixes}}
}

func TestChangingHasWhatComesAndWhatGoes(t *testing.T) {
	got := Changing(keeping(t, "bull:", "stays:"), wanting("bull:q:", "stays:"))
	if !slices.Equal(got, []string{"bull:", "bull:q:"}) {
		t.Errorf("got %q", got)
	}
}

func TestAPrefixMayReachNoKeyOfAFamily(t *testing.T) {
	for _, c := range []struct {
		key     string
		part    family.Type
		prefix  string
		refused bool
	}{
		{"event:<id>", family.Int4, "event:", true},
		{"event:<id>", family.Int4, "ev", true},
		{"event:<id>", family.Int4, "event:12", true},
		{"event:<id>", family.Int4, "event:views:", false},
		{"event:<id>", family.Int4, "events:", false},
		{"event:<id>", family.Text, "event:views:", true},
		{"<name>:profile", family.Text, "bull:", true},
		{"<id>:profile", family.Int4, "bull:", false},
	} {
		next := wanting(c.prefix)
		next.Families = oneFamily(t, c.key, c.part)
		// The ring has the prefix already, so it is the family that is new.
		err := Check(keeping(t, c.prefix), next)
		if c.refused != (err != nil) || c.refused && !strings.Contains(err.Error(), "family f ("+c.key+")") {
			t.Errorf("%q beside %s of %s: %v", c.prefix, c.key, c.part, err)
		}
	}
}

func TestWhatKeepsAPrefixFromChanging(t *testing.T) {
	bull := oneFamily(t, "bull:<id>", family.Int4)
	for _, c := range []struct {
		fix     string
		prepare func(*deployment.State)
	}{
		{"admin upgrade", func(s *deployment.State) { s.Config.Format = config.FirstFormat }},
		{"a hash tag", func(s *deployment.State) { s.Source.Addrs["a"] = "cluster://a:1" }},
		{"admin takeover", func(s *deployment.State) { s.AwaitsTakeover = true }},
		{"plain_after", func(s *deployment.State) { s.Parked = []topology.Parked{{Node: topology.Node{ID: "b"}}} }},
		{"without that prefix first", func(s *deployment.State) { s.Config.Families = bull }},
		{"without that prefix first", func(s *deployment.State) { s.Retiring = []family.Set{bull} }},
	} {
		state := keeping(t, "stays:")
		check(t, Check(state, wanting("bull:", "stays:")))
		c.prepare(state)
		if err := Check(state, wanting("bull:", "stays:")); err == nil || !strings.Contains(err.Error(), c.fix) {
			t.Errorf("got %v, want %q in it", err, c.fix)
		}
		if err := Check(state, wanting("stays:")); err != nil {
			t.Errorf("a file that changes no prefix is refused: %v", err)
		}
	}
}

func TestWhatVoidsASearch(t *testing.T) {
	searched := keeping(t)
	searched.Withholding = &deployment.Withholding{ID: "own"}
	for name, c := range map[string]struct {
		between func(*deployment.State)
		settled bool
	}{
		"a hold that ends":    {between: func(s *deployment.State) { s.Held = nil }, settled: true},
		"a release":           {between: func(s *deployment.State) { s.Withholding = nil }},
		"another apply":       {between: func(s *deployment.State) { s.Withholding = &deployment.Withholding{ID: "other"} }},
		"a new phase":         {between: func(s *deployment.State) { s.Phase = topology.Draining }},
		"another source":      {between: func(s *deployment.State) { s.Source = table(t, "b:1") }},
		"another target":      {between: func(s *deployment.State) { s.Target = table(t, "b:1") }},
		"a repair":            {between: func(s *deployment.State) { s.Terms = map[string]int64{"a:1": 9} }},
		"a takeover":          {between: func(s *deployment.State) { s.AwaitsTakeover = true }},
		"a parking":           {between: func(s *deployment.State) { s.Parked = make([]topology.Parked, 1) }},
		"Postgres's failover": {between: func(s *deployment.State) { s.Incarnation = "d-1" }},
	} {
		between := searched.With(*searched.Layout)
		c.between(between)
		if Settled([]*deployment.State{searched, between, searched}) != c.settled {
			t.Errorf("after %s, Settled is %v", name, !c.settled)
		}
	}
}

func TestACommandIsPartedOnlyOnceItsPrefixHasGone(t *testing.T) {
	names := strings.Fields("bull:a bull:b bull:c bull:d bull:e bull:f bull:g bull:h")
	built := []string{topology.Database(2).Name("bull:")}
	for _, prefixes := range [][]string{{"bull:"}, nil} {
		state := keeping(t, prefixes...)
		grown, err := state.Target.Ring.Add(ring.Member{ID: "b", Weight: 1})
		check(t, err)
		state.Target.Ring = grown

		gone := prefixes == nil
		if Parted(state, names, nil) != gone || Parted(state, nil, built) != gone || Parted(state, names[:1], nil) {
			t.Errorf("with %q, want Parted to be %v", prefixes, gone)
		}
		state.AwaitsTakeover = true
		if Parted(state, names, nil) {
			t.Error("a script of a pool that awaits takeover is refused")
		}
	}
}

func TestEachWithholdingHasItsOwnTime(t *testing.T) {
	first := &deployment.Withholding{ID: "first", Limit: WithholdingLimit(time.Second)}
	second := &deployment.Withholding{ID: "second", Limit: WithholdingLimit(time.Hour)}
	var timer Timer
	for _, step := range []struct {
		second  int64
		present *deployment.Withholding
		overdue bool
	}{
		{0, nil, false}, {100, first, false}, {117, first, false}, {118, first, true},
		{119, second, false}, {194, second, false}, {195, second, true}, {196, nil, false},
	} {
		if timer.Overdue(step.present, time.Unix(step.second, 0)) != step.overdue {
			t.Errorf("in second %d, Overdue is %v", step.second, !step.overdue)
		}
	}
}
