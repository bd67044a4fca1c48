package compare

import (
	"encoding/xml"
	"strings"
	"testing"
)

func sample() Result {
	r := NewResult(Comparison{Title: "T", Label: "A <work>", Contenders: []Contender{{Name: "Stoker"}, {Name: "peer"}}})
	for _, v := range []float64{2, 9, 1, 3} {
		r.Add(0, []Figure{Cost("ms", v), Rate("keys/s", 1_234_567)})
		r.Add(1, []Figure{Cost("ms", 4*v)})
	}
	return r
}

func TestATableHasMediansSpreadAndRatios(t *testing.T) {
	want := "\n### T\n\n|  | ms | keys/s |\n| --- | --- | --- |\n" +
		"| Stoker | 2.5 (1–9) | 1,230,000 (1,230,000–1,230,000) |\n| peer | 10 (4–36) **0.25×** |  |\n"
	if got := sample().Table(); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestTheChartShowsALowerCostAsAnAdvantage(t *testing.T) {
	svg := Chart([]Result{sample()})
	if err := xml.Unmarshal([]byte(svg), new(struct{})); err != nil || !strings.Contains(svg, ">4×<") {
		t.Errorf("%v in %s", err, svg)
	}
}
