// Package compare turns the figures of contenders into medians and ratios, as a Markdown table
// and as a chart. It measures nothing itself. Read compare.go first.
package compare

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Measure is what a figure counts.
type Measure struct {
	Name         string
	MoreIsBetter bool
}

// Figure is one measured value.
type Figure struct {
	Measure
	Value float64
}

// Rate is a figure of which more is better.
func Rate(name string, value float64) Figure {
	return Figure{Measure: Measure{Name: name, MoreIsBetter: true}, Value: value}
}

// Cost is a figure of which less is better.
func Cost(name string, value float64) Figure {
	return Figure{Measure: Measure{Name: name}, Value: value}
}

// Beats reports whether f is better than another figure of its measure. Of two equal costs, f wins.
func (f Figure) Beats(other Figure) bool {
	if f.MoreIsBetter {
		return f.Value > other.Value
	}
	return f.Value <= other.Value
}

// Contender is one way to do a piece of work. Its first figure is the one that it is judged by.
type Contender struct {
	Name string
	Run  func() []Figure
}

// Comparison is contenders that take turns. Ratios are of the first to each.
type Comparison struct {
	Title string
	// Label names it in the chart, which leaves out those that have none.
	Label string
	// Brief says that turns are short. There are then three times as many, so that a busy host slows all contenders alike.
	Brief bool
	// Before runs before each round, if it is not nil.
	Before     func()
	Contenders []Contender
}

// Result has each contender's values of each measure, in the order of the runs.
type Result struct {
	Comparison
	// Stolen is the share of the time that a hypervisor gave to others.
	Stolen float64

	measures []Measure
	values   []map[Measure][]float64
}

// NewResult returns a result that has no figures yet.
func NewResult(c Comparison) Result {
	r := Result{Comparison: c}
	for range c.Contenders {
		r.values = append(r.values, map[Measure][]float64{})
	}
	return r
}

// Add records one turn of the contender that has this index.
func (r *Result) Add(contender int, figures []Figure) {
	for _, f := range figures {
		if !slices.Contains(r.measures, f.Measure) {
			r.measures = append(r.measures, f.Measure)
		}
		r.values[contender][f.Measure] = append(r.values[contender][f.Measure], f.Value)
	}
}

// ratio divides the first contender's median by another's. It is NaN where either has no such figure.
func (r Result) ratio(other int, m Measure) float64 {
	return Quantile(r.values[0][m], 0.5) / Quantile(r.values[other][m], 0.5)
}

// Table returns Markdown with a row for each contender and a column for each measure.
func (r Result) Table() string {
	head := []string{""}
	for _, m := range r.measures {
		head = append(head, m.Name)
	}
	rows := [][]string{head, slices.Repeat([]string{"---"}, len(head))}
	for i, c := range r.Contenders {
		row := []string{c.Name}
		for _, m := range r.measures {
			row = append(row, r.cell(i, m))
		}
		rows = append(rows, row)
	}

	text := "\n### " + r.Title + "\n\n"
	for _, row := range rows {
		text += "| " + strings.Join(row, " | ") + " |\n"
	}
	if r.Stolen >= 0.02 {
		text += fmt.Sprintf("\nThe host took %.0f%% of the CPU time.\n", 100*r.Stolen)
	}
	return text
}

// cell has a median, the least and the greatest value, and for a peer the ratio.
func (r Result) cell(contender int, m Measure) string {
	values := r.values[contender][m]
	if len(values) == 0 {
		return ""
	}
	cell := fmt.Sprintf("%s (%s–%s)", Number(Quantile(values, 0.5)), Number(slices.Min(values)), Number(slices.Max(values)))
	if ratio := r.ratio(contender, m); contender > 0 && finite(ratio) {
		cell += " **" + Number(ratio) + "×**"
	}
	return cell
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// Quantile interpolates between the two nearest values. It is NaN if there are none.
func Quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	i, part := math.Modf(q * float64(len(sorted)-1))
	return sorted[int(i)]*(1-part) + sorted[min(int(i)+1, len(sorted)-1)]*part
}

// Number writes v with three significant digits, and commas between thousands.
func Number(v float64) string {
	if v < 0 {
		return "-" + Number(-v)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64)
	text := strconv.FormatFloat(rounded, 'f', -1, 64)
	for i := len(text) - 3; rounded >= 1000 && i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
