// Package lab starts the benchmark's servers and programs, gives contenders their turns, and stops
// everything again. Its functions fail as package must does. Read lab.go first, then turns.go.
package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"
	"github.com/shirou/gopsutil/v4/mem"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/workload"
)

// Patience bounds each wait.
const Patience = 10 * time.Minute

// Lab is one run of the benchmark: its settings, its servers and what it has measured.
type Lab struct {
	Ctx context.Context
	// Runs is the number of turns of each contender, and Shrink divides sizes and durations.
	Runs, Shrink int
	Results      []compare.Result

	kafkaServer *local.Server
	undo        [][]func() error // for each scope that is open, the outermost first
	deployments int
}

// Scope runs do, and then what it has left for Later, in reverse order. It returns the failures of both.
func (l *Lab) Scope(do func()) error {
	depth := len(l.undo)
	l.undo = append(l.undo, nil)
	err := must.Catch(do)
	for _, undo := range slices.Backward(l.undo[depth]) {
		err = errors.Join(err, undo())
	}
	l.undo = l.undo[:depth]
	return err
}

// Later has undo run when the innermost scope ends.
func (l *Lab) Later(undo func() error) {
	innermost := len(l.undo) - 1
	l.undo[innermost] = append(l.undo[innermost], undo)
}

// CloseLater is Later for what cannot fail.
func (l *Lab) CloseLater(undo func()) {
	l.Later(func() error {
		undo()
		return nil
	})
}

// Await polls until done returns true.
func (l *Lab) Await(what string, done func() bool) {
	deadline := time.Now().Add(Patience)
	for !done() {
		must.Be(loop.Sleep(l.Ctx, 10*time.Millisecond), "interrupted")
		must.Be(time.Now().Before(deadline), "waited %v for %s", Patience, what)
	}
}

// Size shrinks a number of rows, keys or connections.
func (l *Lab) Size(n int) int { return n / l.Shrink }

// Duration shrinks d, to a tenth at the least.
func (l *Lab) Duration(d time.Duration) time.Duration { return max(d/time.Duration(l.Shrink), d/10) }

// Trace returns the public trace, or says that the work is left out.
func (l *Lab) Trace(work string) (trace workload.Trace, ok bool) {
	dir := os.Getenv("STOKER_TESTDATA")
	if dir == "" {
		fmt.Printf("\n%s is left out: set STOKER_TESTDATA (see docs/testing.md).\n", work)
		return nil, false
	}
	fmt.Println("\nThe trace is orm-busy, by headissue GmbH, Jens Wilke (CC BY 4.0). Its rows are generated.")
	trace = must.Get(workload.ReadTrace(filepath.Join(dir, "traces", "orm-busy.trace.xz")))
	return trace[:l.Size(len(trace))], true
}

// DescribeMachine prints the lines that head the report.
func (l *Lab) DescribeMachine() {
	model := must.Get(cpu.Info())[0].ModelName
	gibibytes := (must.Get(mem.VirtualMemory()).Total + 1<<29) >> 30
	fmt.Printf("%d cores (%s), %d GiB, %s. Each figure is the median of %d runs or more, with the least and the greatest.\n",
		runtime.NumCPU(), model, gibibytes, runtime.Version(), l.Runs)
	if l.Shrink > 1 {
		fmt.Printf("Sizes are 1/%d of what the titles say.\n", l.Shrink)
	}
}
