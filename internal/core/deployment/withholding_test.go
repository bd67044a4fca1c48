package deployment

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/pkg/ring"
)

func TestAWithholdingCoversItsPrefixesInEveryDatabase(t *testing.T) {
	var none *Withholding
	some := &Withholding{ID: "x", Prefixes: []string{"a*:", "bull:"}}
	for name, want := range map[string]bool{"bull:q": true, "stoker#db15:bull:": true, "a*:1": true, "ab:1": false, "x:bull:": false} {
		if some.Covers(name) != want || none.Covers(name) {
			t.Errorf("%s: want %v", name, want)
		}
	}
	if !some.Is(&Withholding{ID: "x"}) || some.Is(&Withholding{ID: "y"}) || some.Is(none) || none.Is(none) {
		t.Error("a withholding is known by its id")
	}
}

// `admin adopt --fresh` publishes this ring.
func TestTheEmptyRingOfACopyKeepsThePrefixes(t *testing.T) {
	state := withFamilies()
	state.Config.Placement = ring.Balanced
	state.Config.Together = []string{"bull:"}
	copied, err := state.In(Copy)
	if err != nil || !slices.Equal(copied.Target.Ring.Together(), state.Config.Together) {
		t.Errorf("got %+v, %v", copied, err)
	}
}
