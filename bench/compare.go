package main

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"
)

// measure is what a figure counts.
type measure struct {
	name         string
	moreIsBetter bool
}

type figure struct {
	measure
	value float64
}

func rate(name string, value float64) figure { return figure{measure{name, true}, value} }
func cost(name string, value float64) figure { return figure{measure{name, false}, value} }

// contender is one way to do a piece of work. Its first figure is the one that it is judged by.
type contender struct {
	name string
	run  func() []figure
}

// comparison is contenders that take turns. Ratios are of the first to each.
type comparison struct {
	title string
	// label names it in the chart, which leaves out those that have none.
	label string
	// brief says that turns are short. There are then three times as many, so that a busy host slows all contenders alike.
	brief      bool
	before     func() // each round, if not nil
	contenders []contender
}

// result has each contender's values of each measure, in the order of the runs.
type result struct {
	comparison
	measures []measure
	values   []map[measure][]float64
	stolen   float64 // the share of the time that a hypervisor gave to others
}

func (l *lab) compare(c comparison) {
	r := result{comparison: c, values: make([]map[measure][]float64, len(c.contenders))}
	before := must(cpu.Times(false))[0]
	began := time.Now()
	rounds := l.runs
	if c.brief {
		rounds *= 3
	}
	for round := range rounds {
		fmt.Fprintf(os.Stderr, "%s: run %d of %d\n", c.title, round+1, rounds)
		if c.before != nil {
			c.before()
		}
		for turn := range c.contenders {
			i := (turn + round) % len(c.contenders) // so that none always goes first
			r.add(i, l.turn(c.contenders[i]))
		}
	}
	r.stolen = (must(cpu.Times(false))[0].Steal - before.Steal) / time.Since(began).Seconds() / float64(runtime.NumCPU())
	fmt.Print(r.table())
	l.results = append(l.results, r)
}

func (l *lab) turn(c contender) (figures []figure) {
	check(l.ctx.Err())
	runtime.GC()
	if err := l.scope(func() { figures = c.run() }); err != nil {
		check(fmt.Errorf("%s: %w", c.name, err))
	}
	return figures
}

// best tries each of a peer's settings three times, and returns the one that did best.
func (l *lab) best(settings ...contender) (winner contender) {
	var top figure
	for i := range 3 * len(settings) {
		c := settings[i%len(settings)]
		f := l.turn(c)[0]
		fmt.Fprintf(os.Stderr, "tried %s: %s %s\n", c.name, number(f.value), f.name)
		if i == 0 || f.value > top.value == f.moreIsBetter {
			winner, top = c, f
		}
	}
	return winner
}

func (r *result) add(contender int, figures []figure) {
	if r.values[contender] == nil {
		r.values[contender] = map[measure][]float64{}
	}
	for _, f := range figures {
		if !slices.Contains(r.measures, f.measure) {
			r.measures = append(r.measures, f.measure)
		}
		r.values[contender][f.measure] = append(r.values[contender][f.measure], f.value)
	}
}

// ratio divides the first contender's median by another's. It is NaN where either has no such figure.
func (r result) ratio(other int, m measure) float64 {
	return quantile(r.values[0][m], 0.5) / quantile(r.values[other][m], 0.5)
}

// table is Markdown.
func (r result) table() string {
	head := []string{""}
	for _, m := range r.measures {
		head = append(head, m.name)
	}
	rows := [][]string{head, slices.Repeat([]string{"---"}, len(head))}
	for i, c := range r.contenders {
		row := []string{c.name}
		for _, m := range r.measures {
			cell := ""
			if values := r.values[i][m]; len(values) > 0 {
				cell = fmt.Sprintf("%s (%s–%s)", number(quantile(values, 0.5)), number(slices.Min(values)), number(slices.Max(values)))
			}
			if ratio := r.ratio(i, m); i > 0 && !math.IsNaN(ratio) && !math.IsInf(ratio, 0) {
				cell += " **" + number(ratio) + "×**"
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
	}
	text := "\n### " + r.title + "\n\n"
	for _, row := range rows {
		text += "| " + strings.Join(row, " | ") + " |\n"
	}
	if r.stolen >= 0.02 {
		text += fmt.Sprintf("\nThe host took %.0f%% of the CPU time.\n", 100*r.stolen)
	}
	return text
}

// quantile interpolates between the two nearest values. It is NaN if there are none.
func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	i, part := math.Modf(q * float64(len(sorted)-1))
	return sorted[int(i)]*(1-part) + sorted[min(int(i)+1, len(sorted)-1)]*part
}

// number has three significant digits, and commas between thousands.
func number(v float64) string {
	if v < 0 {
		return "-" + number(-v)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64)
	text := strconv.FormatFloat(rounded, 'f', -1, 64)
	for i := len(text) - 3; rounded >= 1000 && i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
