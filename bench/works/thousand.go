package works

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/load"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/shardfeed"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// many is the number of shards, and of clients.
const many = 1000

// thousand simulates 1,000 shards and 1,000 clients. It measures each kind of step on a real
// server, with data of the full size, and multiplies by how often the fleet would take it.
func thousand(bench *lab.Lab) {
	d := deployKV(bench, 100, 100, 1)
	for _, p := range []lab.Program{d.AdminServer, d.Worker, d.Invalidator} {
		must.Succeed(p.Stop())
	}
	bench.Compare(compare.Comparison{
		Title:      "1,000 subscribers of a shard, and 1,000 feeds of a client",
		Contenders: []compare.Contender{{Name: "Stoker", Run: func() []compare.Figure { return fanOut(d) }}},
	})
	thousandOnPostgres(d, publishBigRing(d))
}

// thousandOnPostgres measures what a ring of many shards costs its clients and Postgres.
func thousandOnPostgres(d *lab.Deployment, table topology.Table) {
	d.Compare(compare.Comparison{
		Title:      "The ring of 1,000 shards that joined one by one",
		Contenders: []compare.Contender{{Name: "Stoker", Run: func() []compare.Figure { return bigRing(d, table) }}},
	})
	d.Compare(compare.Comparison{
		Title: "Postgres's CPU for 1,000 busy clients of 1,000 shards, in cores",
		Contenders: []compare.Contender{
			{Name: "sharing one budget", Run: func() []compare.Figure { return chatter(d, table, many) }},
			{Name: "each as if it were alone", Run: func() []compare.Figure { return chatter(d, table, 1) }},
		},
	})
}

// publishBigRing publishes an epoch with many shards that do not exist. Nothing connects to them.
func publishBigRing(d *lab.Deployment) topology.Table {
	ids := numbered("s", many)
	table := topology.Table{Ring: grownRing(ids), Addrs: map[string]string{}}
	for i, id := range ids {
		table.Addrs[id] = fmt.Sprintf("redis-%d.invalid:6379", i)
	}
	must.Succeed(d.Control.Change(d.Ctx, func(c control.Conn, s *deployment.State) error {
		layout := topology.Layout{Incarnation: s.Incarnation, Epoch: s.Epoch, Phase: topology.Stable, Source: table, Target: table}
		_, err := c.Publish(d.Ctx, s.With(layout))
		return err
	}))
	return table
}

// costOf returns the CPU seconds that one call takes in this process, and in all others.
func costOf(bench *lab.Lab, calls int, call func(i int)) (own, others float64) {
	used := bench.Use(os.Getpid(), func() {
		for i := range calls {
			call(i)
		}
	})
	return used.CPU / float64(calls), max(0, used.Machine-used.CPU) / float64(calls)
}

// liveMegabytes is the memory of this process that a collection does not free.
func liveMegabytes() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc+m.StackInuse) / 1e6
}

// bigRing measures the size of an epoch, and the reading of it.
func bigRing(d *lab.Deployment, table topology.Table) []compare.Figure {
	before := liveMegabytes()
	state := d.State()
	megabytes := liveMegabytes() - before
	own, postgres := costOf(d.Lab, 100, func(int) { d.State() })
	return []compare.Figure{
		compare.Cost("ranges", float64(len(state.Target.Ring.Spans()))),
		compare.Cost("stored, kB", float64(len(*control.JSON(&table)))/1000),
		compare.Cost("in a client, MB", megabytes),
		compare.Cost("a client's CPU for an epoch, ms", 1000*own),
		compare.Cost("Postgres's for all clients, s", many*postgres),
	}
}

// chatter is what clients ask of Postgres besides rows. Each takes itself for one of believed.
func chatter(d *lab.Deployment, table topology.Table, believed int) []compare.Figure {
	states := control.NewWatcher(d.Ctx, d.Control.Conn, nil)
	must.Get(states.Refresh(d.Ctx))
	_, poll := costOf(d.Lab, 3000, func(int) { must.Get(states.Refresh(d.Ctx)) })

	const busy = 2500 // the greatest backlog
	fleet := activity.Demand{Shards: believed * many, Backlog: believed * busy}
	keys, every := heat.Share(busy, fleet.Backlog)
	_, write := costOf(d.Lab, 40_000/keys, func(i int) { saveHotKeys(d, table, keys, i) })

	report := busyReport(table)
	_, save := costOf(d.Lab, min(300*believed, many), func(i int) {
		must.Succeed(pulse.Save(d.Ctx, d.Control, fmt.Sprint(i), report, busy, fleet))
	})
	return []compare.Figure{
		compare.Cost("hot keys", many*write/every.Seconds()),
		compare.Cost("reports", many*save/pulse.Interval.Seconds()),
		compare.Cost("polls at rest", many*poll/30),
		compare.Cost("polls while a shard is silent", many*poll),
	}
}

// busyReport is that of a client which reads from every shard.
func busyReport(table topology.Table) activity.Report {
	report := activity.Report{Shards: map[string]activity.Rates{}}
	for id := range table.Addrs {
		report.Shards[id] = activity.Rates{Redis: 12.3456789, Postgres: 0.123456789}
	}
	for i := range 20 {
		usage := heat.Usage{Key: fmt.Sprint("kv:", i), Rate: 100, Bytes: load.ValueBytes}
		report.Keys.Hottest = append(report.Keys.Hottest, usage)
		report.Keys.Biggest = append(report.Keys.Biggest, usage)
	}
	return report
}

// saveHotKeys saves one batch, whose keys no other batch has.
func saveHotKeys(d *lab.Deployment, table topology.Table, keys, batch int) {
	var recorder hotkeys.Recorder
	for i := range keys {
		recorder.Fill(fmt.Sprint("kv:", batch*keys+i))
	}
	must.Succeed(recorder.Save(d.Ctx, d.Control, &topology.Layout{Source: table, Target: table}, 0, 1_000_000))
}

// fanOut has this process follow one shard 1,000 times. To Redis that is 1,000 clients, and to this process 1,000 shards.
func fanOut(deployed *lab.Deployment) []compare.Figure {
	layout := deployed.State().Layout
	node := layout.Nodes()[0]
	before := liveMegabytes()
	ctx, cancel := context.WithCancel(deployed.Ctx)
	defer cancel()

	var heard atomic.Int64
	await := func(n int64) {
		deadline := time.Now().Add(time.Minute)
		for heard.Load() < n {
			inTime := loop.Sleep(ctx, 200*time.Microsecond) && time.Now().Before(deadline)
			must.Be(inTime, "%d of %d messages have come", heard.Load(), n)
		}
	}

	// Each follower hears one message when it starts, and one for each clear. If it fails, await does.
	var last *shards.Fleet
	for i := range int64(many) {
		fleet := shards.NewFleet(shards.Options{})
		deployed.CloseLater(fleet.Close)
		go func() { _ = fleet.Follow(ctx, layout, node, lab.Patience, func(shardfeed.Notice) { heard.Add(1) }) }()
		await(i + 1)
		last = fleet
	}
	megabytes := liveMegabytes() - before

	client, shard := costOf(deployed.Lab, 100, func(i int) {
		must.Succeed(last.Clear(ctx, layout, []string{"kv:1"}))
		await(int64(i+2) * many)
	})
	return []compare.Figure{
		compare.Cost("a shard's CPU for a clear, ms", 1000*shard),
		compare.Cost("a client's for a round of heartbeats, ms", 1000*client),
		compare.Cost("its feeds, MB", megabytes),
	}
}
