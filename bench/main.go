// Command bench runs Stoker and its peers in turn, on private servers and the same data,
// and prints medians, spread and ratios. Run it with `make bench`.
//
// Package works has what is measured, lab the servers and the turns, load the GETs that are
// sent to a proxy, and compare the tables and the chart.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/bench/works"
	"github.com/stokercache/stoker/internal/program/process"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	var names []string
	for _, w := range works.All {
		names = append(names, w.Name)
	}
	only := flag.String("only", strings.Join(names, ","), "the works to run, comma-separated")
	chart := flag.String("chart", "", "write an SVG chart of the ratios to this file")
	runs := flag.Int("runs", 5, "of each contender")
	shrink := flag.Int("shrink", 1, "divide sizes and durations by this, to try the benchmark out (1 to 100)")
	flag.Parse()

	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			return fmt.Errorf("there is no work %q: use some of %s", name, strings.Join(names, ","))
		}
	}
	if *runs < 1 || *shrink < 1 || *shrink > 100 || flag.NArg() > 0 {
		return errors.New("use -runs of 1 or more, -shrink of 1 to 100, and no other arguments")
	}

	process.RouteRedisLog(slog.New(slog.DiscardHandler))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	l := &lab.Lab{Ctx: ctx, Runs: *runs, Shrink: *shrink}
	return l.Scope(func() { measure(l, chosen, *chart) })
}

// measure runs the chosen works. It writes the chart after each, so that a later failure loses nothing.
func measure(l *lab.Lab, chosen []string, chart string) {
	l.DescribeMachine()
	for _, w := range works.All {
		if !slices.Contains(chosen, w.Name) {
			continue
		}
		must.Succeed(l.Scope(func() { w.Run(l) }))
		if chart != "" {
			must.Succeed(os.WriteFile(chart, []byte(compare.Chart(l.Results)), 0o644))
		}
	}
}
