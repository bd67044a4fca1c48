package warming

import (
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
)

func TestWhatAColdFamilyNeeds(t *testing.T) {
	var families []*family.Family
	for name, load := range map[string]string{"loaded": "SELECT", "held": "SELECT", "own": ""} {
		pattern, err := family.ParsePattern(name + ":<id>")
		if err != nil {
			t.Fatal(err)
		}
		families = append(families, &family.Family{Name: name, Pattern: pattern, Load: load})
	}
	layout := &topology.Layout{Target: topology.Table{Addrs: map[string]string{"a": "a:1"}}}
	state := &deployment.State{Layout: layout, Config: new(config.Default()), Held: []string{"held"}}
	state.Config.Families = family.NewSet(families)

	for cold, want := range map[Cold]Need{
		{Family: "loaded", SinceRationed: time.Minute}:         WarmUp,
		{Family: "loaded", SinceRationed: time.Second}:         Later,
		{Family: "loaded", SinceRationed: -time.Hour}:          WarmUp,
		{Family: "loaded", Reason: invalidation.ReasonSlotGap}: WarmUp,
		{Family: "held", SinceRationed: time.Hour}:             Later,
		{Family: "own"}:  Nothing,
		{Family: "gone"}: Nothing,
	} {
		if got := cold.Need(state, false); got != want || cold.Need(state, true) == WarmUp {
			t.Errorf("%+v needs %v, want %v", cold, got, want)
		}
	}

	all, anyPrefix := Limit(state, nil)
	some, prefixes := Limit(state, []string{"loaded", "gone"})
	if len(all) != 3 || anyPrefix != nil || len(some) != 1 || !slices.Equal(prefixes, []string{"loaded:"}) {
		t.Errorf("got %v and %v", anyPrefix, prefixes)
	}
}
