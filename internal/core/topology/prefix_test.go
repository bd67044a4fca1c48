package topology

import (
	"testing"

	"github.com/stokercache/stoker/pkg/ring"
)

func TestWhichPrefixesReachReservedNames(t *testing.T) {
	for prefix, want := range map[string]bool{"s": true, "stoker": true, "stoker:x": true, "stoker#db1:": true, "stokers:": false, "spring:": false} {
		if ReachesReserved(prefix) != want {
			t.Errorf("%q: want %v", prefix, want)
		}
	}
}

func TestTheKeysOfAPrefixHaveOnePositionInEveryDatabase(t *testing.T) {
	empty, _ := ring.New(ring.Balanced)
	apart := Layout{Source: Table{Ring: empty}, Target: Table{Ring: empty}}
	joined, err := apart.WithTogether([]string{"bull:"})
	if err != nil || len(joined.Source.Ring.Together()) != 1 {
		t.Fatalf("got %+v, %v", joined, err)
	}
	for _, name := range []string{"bull:1", "bull:{tag}", Database(7).Name("bull:2")} {
		if joined.Position(name) != joined.Position("bull:") || apart.Position(name) == apart.Position("bull:") {
			t.Errorf("%s is misplaced", name)
		}
		if got := (Prefixes{"a", "bull:"}).Of(name); got != "bull:" {
			t.Errorf("%s has the prefix %q", name, got)
		}
	}
	if _, err := apart.WithTogether([]string{""}); err == nil {
		t.Error("an empty prefix is accepted")
	}
}
