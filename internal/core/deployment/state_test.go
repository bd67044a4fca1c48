package deployment

import (
	"errors"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

func withFamilies(names ...string) *State {
	var families []*family.Family
	for _, name := range names {
		pattern, _ := family.ParsePattern(name + ":<id>")
		families = append(families, &family.Family{Name: name, Pattern: pattern})
	}
	return &State{Layout: &topology.Layout{Incarnation: "d-0", Epoch: 4}, Config: &config.Config{Families: family.NewSet(families)}}
}

func TestAHeldFamilyIsNotCacheable(t *testing.T) {
	state := withFamilies("item", "user")
	state.Held = []string{"user"}
	item := state.Config.Families.Named("item")
	user := state.Config.Families.Named("user")

	if !state.Cacheable(item) || state.Cacheable(user) {
		t.Error("want only item to be cacheable")
	}
	if held := state.HeldFamilies(); len(held) != 1 || held[0] != user {
		t.Errorf("the held families are %v", held)
	}
	if all := state.Config.Families.All(); all[0] != item || all[1] != user {
		t.Error("listing the held families has changed the configuration")
	}
}

func TestNeverCachedLastsUntilTheFirstHoldEnds(t *testing.T) {
	for _, c := range []struct {
		version int64
		held    []string
		want    bool
	}{
		{version: 1, held: []string{"item", "user"}, want: true},
		{version: 1, held: []string{"user"}, want: false},
		{version: 2, held: []string{"item", "user"}, want: false},
	} {
		state := withFamilies("item", "user")
		state.ConfigVersion = c.version
		state.Held = c.held
		if state.NeverCached() != c.want {
			t.Errorf("at version %d with %v held, want %v", c.version, c.held, c.want)
		}
	}
}

func TestAnEpochIsTheSameOnlyInItsIncarnation(t *testing.T) {
	state := withFamilies()
	if !state.Same(state.With(*state.Layout)) {
		t.Error("a copy is another epoch")
	}
	for _, other := range []topology.Layout{{Incarnation: "d-0", Epoch: 5}, {Incarnation: "d-1", Epoch: 4}} {
		if state.Same(state.With(other)) {
			t.Errorf("epoch %d of %s is taken for epoch 4 of d-0", other.Epoch, other.Incarnation)
		}
	}
}

func TestACopyHasNoShardsOrCDNAndHoldsEveryFamily(t *testing.T) {
	pattern, err := family.ParsePattern("kv:<id>")
	if err != nil {
		t.Fatal(err)
	}
	settings := config.Default()
	settings.CDN.Provider = config.Webhook
	settings.Families = family.NewSet([]*family.Family{{Name: "kv", Pattern: pattern, Types: []family.Type{family.Int4}}})
	own := &State{Config: &settings, Layout: &topology.Layout{Epoch: 4, Source: topology.Table{Addrs: map[string]string{"s0": "a:1"}}}}

	copied, err := own.In(Copy)
	if err != nil || !copied.Empty() || len(copied.FromFirstFormat()) > 0 || copied.Config.CDN.Provider != "" || len(copied.HeldFamilies()) != 1 {
		t.Errorf("got %+v (%v)", copied, err)
	}
	if own.CheckOwn() != nil || !errors.Is(copied.CheckOwn(), ErrCopy) || own.Config.CDN.Provider == "" {
		t.Error("want the original as it was, and only the copy refused")
	}
	doubted, _ := own.In(InDoubt)
	same, _ := own.In(Own)
	if !errors.Is(doubted.CheckOwn(), ErrInDoubt) || doubted.Same(own) || doubted.Same(copied) || same != own {
		t.Error("want each standing to be another state")
	}
}
