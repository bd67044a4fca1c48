package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/shirou/gopsutil/v4/cpu"
	"github.com/shirou/gopsutil/v4/mem"
	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/workload"
)

// patience bounds each wait.
const patience = 10 * time.Minute

// lab is one invocation: its settings, its servers and what it has measured.
type lab struct {
	ctx          context.Context
	runs, shrink int
	results      []result

	kafkaServer *local.Server
	undo        [][]func() error // for each scope that is open
	serial      int
}

// failure is what check panics with. Any error spoils a measurement, so none is handled.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func require(ok bool, format string, args ...any) {
	if !ok {
		check(fmt.Errorf(format, args...))
	}
}

// caught returns the failure of do.
func caught(do func()) (err error) {
	defer func() {
		if p := recover(); p != nil {
			f, ours := p.(failure)
			if !ours {
				panic(p)
			}
			err = f.error
		}
	}()
	do()
	return nil
}

// together calls do on n goroutines, and waits for all.
func together(n int, do func(i int)) {
	var all errgroup.Group
	for i := range n {
		all.Go(func() error { return caught(func() { do(i) }) })
	}
	check(all.Wait())
}

// scope runs do, and then what it has left for later.
func (l *lab) scope(do func()) error {
	depth := len(l.undo)
	l.undo = append(l.undo, nil)
	err := caught(do)
	for _, undo := range slices.Backward(l.undo[depth]) {
		err = errors.Join(err, undo())
	}
	l.undo = l.undo[:depth]
	return err
}

func (l *lab) later(undo func() error) { l.undo[len(l.undo)-1] = append(l.undo[len(l.undo)-1], undo) }

func (l *lab) closeLater(close func()) {
	l.later(func() error {
		close()
		return nil
	})
}

// await polls until done holds.
func (l *lab) await(what string, done func() bool) {
	for deadline := time.Now().Add(patience); !done(); {
		require(loop.Sleep(l.ctx, 10*time.Millisecond), "interrupted")
		require(time.Now().Before(deadline), "waited %v for %s", patience, what)
	}
}

func (l *lab) size(n int) int { return n / l.shrink }

func (l *lab) time(d time.Duration) time.Duration { return max(d/time.Duration(l.shrink), d/10) }

// setting returns a variable that scripts/bench.sh sets.
func setting(name string) string {
	require(os.Getenv(name) != "", "%s is not set: run `make bench`", name)
	return os.Getenv(name)
}

func (l *lab) own(s *local.Server, err error) *local.Server {
	check(err)
	l.later(s.Close)
	return s
}

// postgres starts a server whose tables all fit in memory, and returns its URL.
func (l *lab) postgres() string {
	s := l.own(local.StartPostgres(l.ctx, "shared_buffers=3GB", "max_wal_size=8GB", "checkpoint_timeout=1h", "autovacuum=off", "maintenance_work_mem=512MB"))
	return local.PostgresURL(s.Addr, "postgres")
}

// kafka returns the one broker that all works share, so that its code stays compiled.
func (l *lab) kafka() []string {
	if l.kafkaServer == nil {
		l.kafkaServer = must(local.StartKafka(l.ctx, setting("STOKER_BENCH_KAFKA_JARS"), 1))[0]
		l.undo[0] = append(l.undo[0], l.kafkaServer.Close)
	}
	return []string{l.kafkaServer.Addr}
}

func (l *lab) connect(addr string) *redis.Client {
	c := redis.NewClient(&redis.Options{Addr: addr, ReadTimeout: time.Minute})
	l.later(c.Close)
	return c
}

func (l *lab) redis() *redis.Client { return l.connect(l.own(local.StartRedis(l.ctx)).Addr) }

// peer starts a program that is ready once it listens.
func (l *lab) peer(program string, setUp func(*local.Process, string) error) *local.Server {
	path := must(exec.LookPath(program))
	return l.own(local.Launch(l.ctx, program, func(p *local.Process, addr string) error {
		p.Path, p.Ready = path, local.Listening(addr)
		return setUp(p, addr)
	}))
}

// trace returns the public trace, or says that the work is left out.
func (l *lab) trace(work string) (trace workload.Trace, ok bool) {
	dir := os.Getenv("STOKER_TESTDATA")
	if dir == "" {
		fmt.Printf("\n%s is left out: set STOKER_TESTDATA (see docs/testing.md).\n", work)
		return nil, false
	}
	fmt.Println("\nThe trace is orm-busy, by headissue GmbH, Jens Wilke (CC BY 4.0). Its rows are generated.")
	trace = must(workload.ReadTrace(filepath.Join(dir, "traces", "orm-busy.trace.xz")))
	return trace[:l.size(len(trace))], true
}

func (l *lab) describeMachine() {
	fmt.Printf("%d cores (%s), %d GiB, %s. Each figure is the median of %d runs or more, with the least and the greatest.\n",
		runtime.NumCPU(), must(cpu.Info())[0].ModelName, (must(mem.VirtualMemory()).Total+1<<29)>>30, runtime.Version(), l.runs)
	if l.shrink > 1 {
		fmt.Printf("Sizes are 1/%d of what the titles say.\n", l.shrink)
	}
}
