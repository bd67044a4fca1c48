package derive

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
)

func TestWhichRulesAStoredFamilyLacks(t *testing.T) {
	table := family.Table{Name: "customers"}
	derived := family.Rule{Table: table, Lookup: "the right one", Derived: true}
	written := family.Rule{Table: table, Lookup: "another"}
	for _, c := range []struct {
		stored, right []family.Rule
		want          []Lack
	}{
		{[]family.Rule{derived}, []family.Rule{derived}, nil},
		{[]family.Rule{{Table: table, Flush: true}}, []family.Rule{derived}, nil},
		{[]family.Rule{{Table: table, Columns: []string{"id"}}}, []family.Rule{derived}, []Lack{{Table: table, Certain: true}}},
		{[]family.Rule{written}, []family.Rule{written, derived}, []Lack{{Table: table}}},
	} {
		if got := Lacks(&family.Family{Rules: c.stored}, &family.Family{Rules: c.right}); !slices.Equal(got, c.want) {
			t.Errorf("%+v lack %+v, want %+v", c.stored, got, c.want)
		}
	}
}

func TestOnlyAFunctionThatApplyHasWarnedOfMayStayOpaque(t *testing.T) {
	calling := func(opaque bool) *family.Family {
		return &family.Family{Definitions: []family.Definition{{Name: "f", Opaque: opaque}}}
	}
	if NewlyOpaque(calling(false), calling(true)) != "f" || NewlyOpaque(calling(true), calling(true))+NewlyOpaque(calling(true), calling(false)) != "" {
		t.Error("want f named only when it has become opaque")
	}
}
