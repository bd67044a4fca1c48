package main

import (
	"encoding/xml"
	"strings"
	"testing"
)

func sample() result {
	r := result{
		comparison: comparison{title: "T", label: "A <work>", contenders: []contender{{name: "Stoker"}, {name: "peer"}}},
		values:     make([]map[measure][]float64, 2),
	}
	for _, v := range []float64{2, 9, 1, 3} {
		r.add(0, []figure{cost("ms", v), rate("keys/s", 1_234_567)})
		r.add(1, []figure{cost("ms", 4*v)})
	}
	return r
}

func TestATableHasMediansSpreadAndRatios(t *testing.T) {
	want := "\n### T\n\n|  | ms | keys/s |\n| --- | --- | --- |\n" +
		"| Stoker | 2.5 (1–9) | 1,230,000 (1,230,000–1,230,000) |\n| peer | 10 (4–36) **0.25×** |  |\n"
	if got := sample().table(); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestTheChartShowsALowerCostAsAnAdvantage(t *testing.T) {
	svg := drawChart([]result{sample()})
	if err := xml.Unmarshal([]byte(svg), new(struct{})); err != nil || !strings.Contains(svg, ">4×<") {
		t.Errorf("%v in %s", err, svg)
	}
}

func TestAPeerGetsItsBestSetting(t *testing.T) {
	for want, kind := range map[string]func(string, float64) figure{"3": rate, "1": cost} {
		var settings []contender
		for _, v := range []float64{2, 1, 3, 2} {
			settings = append(settings, contender{number(v), func() []figure { return []figure{kind("x", v)} }})
		}
		if got := (&lab{ctx: t.Context()}).best(settings...).name; got != want {
			t.Errorf("chose %s, want %s", got, want)
		}
	}
}
