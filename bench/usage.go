package main

import (
	"context"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"
	"github.com/shirou/gopsutil/v4/process"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/local"
)

// usage is what a process used during some work.
type usage struct {
	wall, cpu, machine float64 // seconds; machine is the CPU time of all processes
	megabytes          float64 // the most that was resident
}

func pidOf(s *local.Server) int { return s.Runner.(*local.Process).PID() }

func (l *lab) use(pid int, work func()) (u usage) {
	p := must(process.NewProcess(int32(pid)))
	clocks := func() (own, all float64) {
		t, m := must(p.Times()), must(cpu.Times(false))[0]
		return t.User + t.System, m.User + m.Nice + m.System + m.Irq + m.Softirq
	}
	ctx, stop := context.WithCancel(l.ctx)
	defer stop()
	peak := make(chan uint64, 1)
	go func() {
		var most uint64
		for more := true; more; more = loop.Sleep(ctx, 50*time.Millisecond) {
			if m, err := p.MemoryInfo(); err == nil {
				most = max(most, m.RSS)
			}
		}
		peak <- most
	}()
	own, all := clocks()
	began := time.Now()
	work()
	u.wall = time.Since(began).Seconds()
	u.cpu, u.machine = clocks()
	u.cpu, u.machine = u.cpu-own, u.machine-all
	stop()
	u.megabytes = float64(<-peak) / 1e6
	return u
}

// perRequest gives the figures of n requests, which the process called who has served.
func (u usage) perRequest(who string, n int64) []figure {
	return []figure{rate("GETs/s", float64(n)/u.wall), cost(who+" CPU, µs/GET", 1e6*u.cpu/float64(n)), cost("all CPU, µs/GET", 1e6*u.machine/float64(n))}
}
