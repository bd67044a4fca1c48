package lab

import (
	"context"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"
	"github.com/shirou/gopsutil/v4/process"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/local"
)

// Usage is what a process used during some work.
type Usage struct {
	// Wall, CPU and Machine are seconds. Machine is the CPU time of all processes.
	Wall, CPU, Machine float64
	// Megabytes is the most that was resident.
	Megabytes float64
}

// PID returns the id of a server's process.
func PID(s *local.Server) int { return s.Runner.(*local.Process).PID() }

// Use runs work, and returns what the process with this id used meanwhile.
func (l *Lab) Use(pid int, work func()) Usage {
	watched := must.Get(process.NewProcess(int32(pid)))
	ctx, stop := context.WithCancel(l.Ctx)
	defer stop()
	peak := make(chan uint64, 1)
	go func() { peak <- peakResident(ctx, watched) }()

	ownBefore, allBefore := cpuSeconds(watched)
	began := time.Now()
	work()
	wall := time.Since(began).Seconds()
	own, all := cpuSeconds(watched)
	stop()
	return Usage{Wall: wall, CPU: own - ownBefore, Machine: all - allBefore, Megabytes: float64(<-peak) / 1e6}
}

// cpuSeconds returns the CPU time so far of one process, and of the whole machine.
func cpuSeconds(p *process.Process) (own, all float64) {
	times := must.Get(p.Times())
	machine := must.Get(cpu.Times(false))[0]
	return times.User + times.System, machine.User + machine.Nice + machine.System + machine.Irq + machine.Softirq
}

// peakResident samples a process's memory until ctx ends, and returns the most bytes that it saw.
func peakResident(ctx context.Context, p *process.Process) (most uint64) {
	for {
		if memory, err := p.MemoryInfo(); err == nil {
			most = max(most, memory.RSS)
		}
		if !loop.Sleep(ctx, 50*time.Millisecond) {
			return most
		}
	}
}

// PerRequest gives the figures of n requests, which the process called who has served.
func (u Usage) PerRequest(who string, n int64) []compare.Figure {
	return []compare.Figure{
		compare.Rate("GETs/s", float64(n)/u.Wall),
		compare.Cost(who+" CPU, µs/GET", 1e6*u.CPU/float64(n)),
		compare.Cost("all CPU, µs/GET", 1e6*u.Machine/float64(n)),
	}
}
