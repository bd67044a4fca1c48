package heat

import (
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
)

func TestAPlainKeyIsReportedWithItsDatabaseAndAPrintableName(t *testing.T) {
	var p Plain
	long := strings.Repeat("é", 1<<20)
	for i, name := range []string{"x" + long + "a", "x" + long + "b", "stoker#db3:\x00\xff\x1b\"\\é", "login"} {
		p.Count(name, 100-i, 1, noon)
	}
	got := p.Report(noon).Biggest
	want := []Usage{{Key: `\x00\xff\x1b\"\\é`, Bytes: 98, Plain: true, Database: 3}, {Key: "login", Bytes: 97, Plain: true}}
	if len(got) != 4 || !reflect.DeepEqual(got[2:], want) {
		t.Fatalf("got %.300v", got)
	}
	if cut := got[0].Key; len(cut) > shownBytes+50 || !strings.Contains(cut, `é\xc3… (2097154 bytes`) || cut == got[1].Key {
		t.Errorf("the long names are %q and %q", cut, got[1].Key)
	}
}

func TestABigPlainKeyIsMeasuredOutsideTheSampleAndNoSmallCommandShrinksIt(t *testing.T) {
	var p Plain
	if _, picked := p.Sample(alwaysMeasured-1, math.MaxUint32); picked {
		t.Error("a small use outside the sample is picked")
	}
	unsampled, picked := p.Sample(alwaysMeasured, math.MaxUint32)
	if unsampled != 0 || !picked {
		t.Fatalf("a big use outside the sample has weight %d, and picked is %v", unsampled, picked)
	}
	p.Count("big", alwaysMeasured, unsampled, noon)

	sampled, _ := p.Sample(1, 0)
	p.Count("big", 1, sampled, noon)
	p.Count("ends the window", 0, sampled, noon.Add(window))
	want := Report{
		Hottest: []Usage{{Key: "big", Rate: sampled, Bytes: 1, Plain: true}},
		Biggest: []Usage{{Key: "big", Bytes: alwaysMeasured, Plain: true}},
	}
	if got := p.Report(noon.Add(window)); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestPlainKeysDisplaceNoKeyOfAFamilyAndCanBeHidden(t *testing.T) {
	busy := Report{Hottest: []Usage{{Key: "k0", Rate: 1}, {Key: "k0", Rate: 5000, Plain: true, Database: 1}}}
	for i := range 2 * listed {
		busy.Hottest = append(busy.Hottest, Usage{Key: fmt.Sprint("k", i), Rate: 1000 - i, Plain: true})
	}
	merged := Merge([]Report{busy, busy})
	ofFamilies, plain := merged.Split()
	if !reflect.DeepEqual(ofFamilies.Hottest, []Usage{{Key: "k0", Rate: 2}}) || len(plain.Hottest) != listed || plain.Hottest[1].Rate != 2000 {
		t.Fatalf("got %+v", merged)
	}

	hidden := merged.WithoutPlainNames()
	if hidden.Hottest[0] != (Usage{Rate: 10_000, Plain: true, Database: 1, Hidden: true}) || hidden.Hottest[listed].Key != "k0" {
		t.Errorf("got %+v", hidden)
	}
	if merged.Hottest[0].Key != "k0" || hidden.Biggest == nil || hidden.Empty() {
		t.Errorf("hiding has changed %+v into %+v", merged, hidden)
	}
}
