// Command bench runs Stoker and its peers in turn, on private servers and the same data,
// and prints medians, spread and ratios. Run it with `make bench`.
package main

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/stokercache/stoker/internal/program/process"
)

// work is a set-up and the comparisons that share it.
type work struct {
	name string
	run  func(*lab)
}

var works = []work{
	{"ring", ringLookups}, {"l1", l1Hits}, {"redis", redisHits}, {"proxy", proxyGets}, {"latency", proxyLatency}, {"trace", proxyTrace}, {"storm", storm},
	{"warmup", warmup}, {"lag", lag}, {"backlog", backlog}, {"bigwarmup", bigWarmup}, {"growth", growth}, {"thousand", thousand},
}

func main() {
	var names []string
	for _, w := range works {
		names = append(names, w.name)
	}
	l := &lab{}
	only := flag.String("only", strings.Join(names, ","), "the works to run, comma-separated")
	chart := flag.String("chart", "", "write an SVG chart of the ratios to this file")
	flag.IntVar(&l.runs, "runs", 5, "of each contender")
	flag.IntVar(&l.shrink, "shrink", 1, "divide sizes and durations by this, to try the benchmark out (1 to 100)")
	flag.Parse()

	chosen := strings.Split(*only, ",")
	if i := slices.IndexFunc(chosen, func(name string) bool { return !slices.Contains(names, name) }); i >= 0 {
		exit(fmt.Errorf("there is no work %q: use some of %s", chosen[i], strings.Join(names, ",")))
	}
	if l.runs < 1 || l.shrink < 1 || l.shrink > 100 || flag.NArg() > 0 {
		exit(fmt.Errorf("use -runs of 1 or more, -shrink of 1 to 100, and no other arguments"))
	}
	process.RouteRedisLog(slog.New(slog.DiscardHandler))
	var stop func()
	l.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := l.scope(func() {
		l.describeMachine()
		for _, w := range works {
			if !slices.Contains(chosen, w.name) {
				continue
			}
			if check(l.scope(func() { w.run(l) })); *chart != "" { // after each, so that a later failure loses nothing
				check(os.WriteFile(*chart, []byte(drawChart(l.results)), 0o644))
			}
		}
	})
	if stop(); err != nil {
		exit(err)
	}
}

func exit(err error) {
	fmt.Fprintln(os.Stderr, "bench:", err)
	os.Exit(1)
}
