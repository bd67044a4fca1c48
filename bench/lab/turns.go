package lab

import (
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/must"
)

// Compare has the contenders take turns, prints their table, and adds it to Results.
func (l *Lab) Compare(comparison compare.Comparison) {
	result := compare.NewResult(comparison)
	rounds := l.Runs
	if comparison.Brief {
		rounds *= 3
	}

	stolenBefore := stolenSeconds()
	began := time.Now()
	for round := range rounds {
		fmt.Fprintf(os.Stderr, "%s: run %d of %d\n", comparison.Title, round+1, rounds)
		if comparison.Before != nil {
			comparison.Before()
		}
		for turn := range comparison.Contenders {
			i := (turn + round) % len(comparison.Contenders) // so that none always goes first
			result.Add(i, l.turn(comparison.Contenders[i]))
		}
	}
	result.Stolen = (stolenSeconds() - stolenBefore) / time.Since(began).Seconds() / float64(runtime.NumCPU())

	fmt.Print(result.Table())
	l.Results = append(l.Results, result)
}

// stolenSeconds is the CPU time that a hypervisor has given to others so far.
func stolenSeconds() float64 { return must.Get(cpu.Times(false))[0].Steal }

// turn runs a contender once, in a scope of its own, and without the garbage of the one before.
func (l *Lab) turn(c compare.Contender) (figures []compare.Figure) {
	must.Succeed(l.Ctx.Err())
	runtime.GC()
	if err := l.Scope(func() { figures = c.Run() }); err != nil {
		must.Succeed(fmt.Errorf("%s: %w", c.Name, err))
	}
	return figures
}

// Best tries each of a peer's settings three times, and returns the one that did best.
func (l *Lab) Best(settings ...compare.Contender) (winner compare.Contender) {
	var top compare.Figure
	for i := range 3 * len(settings) {
		setting := settings[i%len(settings)]
		figure := l.turn(setting)[0]
		fmt.Fprintf(os.Stderr, "tried %s: %s %s\n", setting.Name, compare.Number(figure.Value), figure.Name)
		if i == 0 || figure.Beats(top) {
			winner = setting
			top = figure
		}
	}
	return winner
}
