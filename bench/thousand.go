package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/ring"
)

const many = 1000

// thousand simulates 1,000 shards and 1,000 clients. It measures each kind of step on a real
// server, with data of the full size, and multiplies by how often the fleet would take it.
func thousand(l *lab) {
	d := l.deploy(l.postgres())
	d.table(100, 100)
	d.apply(kvFamily())
	d.grow(1)
	for _, p := range []program{d.admin, d.worker, d.invalidator} {
		check(p.Stop())
	}
	l.compare(comparison{title: "1,000 subscribers of a shard, and 1,000 feeds of a client", contenders: []contender{{"Stoker", d.fanOut}}})

	ids := numbered("s", many)
	table := topology.Table{Ring: grownRing(ids), Addrs: map[string]string{}}
	for i, id := range ids {
		table.Addrs[id] = fmt.Sprintf("redis-%d.invalid:6379", i) // nothing connects to them
	}
	check(d.control.Change(l.ctx, func(c control.Conn, s *deployment.State) error {
		_, err := c.Publish(l.ctx, s.With(topology.Layout{Incarnation: s.Incarnation, Epoch: s.Epoch, Phase: topology.Stable, Source: table, Target: table}))
		return err
	}))
	l.compare(comparison{title: "The ring of 1,000 shards that joined one by one", contenders: []contender{{"Stoker", func() []figure { return d.bigRing(table) }}}})
	l.compare(comparison{title: "Postgres's CPU for 1,000 busy clients of 1,000 shards, in cores", contenders: []contender{
		{"sharing one budget", func() []figure { return d.chatter(table, many) }},
		{"each as if it were alone", func() []figure { return d.chatter(table, 1) }},
	}})
}

// costOf returns the CPU seconds that one call takes in this process, and in all others.
func (l *lab) costOf(calls int, call func(i int)) (own, others float64) {
	u := l.use(os.Getpid(), func() {
		for i := range calls {
			call(i)
		}
	})
	return u.cpu / float64(calls), max(0, u.machine-u.cpu) / float64(calls)
}

func liveMegabytes() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc+m.StackInuse) / 1e6
}

func (d *installation) bigRing(table topology.Table) []figure {
	before, state := liveMegabytes(), d.state()
	held := liveMegabytes() - before
	own, postgres := d.costOf(100, func(int) { d.state() })
	return []figure{
		cost("ranges", float64(len(state.Target.Ring.Spans()))), cost("stored, kB", float64(len(*control.JSON(&table)))/1000), cost("in a client, MB", held),
		cost("a client's CPU for an epoch, ms", 1000*own), cost("Postgres's for all clients, s", many*postgres),
	}
}

// chatter is what clients ask of Postgres besides rows. Each takes itself for one of believed.
func (d *installation) chatter(table topology.Table, believed int) []figure {
	states := control.NewWatcher(d.ctx, d.control.Conn, nil)
	must(states.Refresh(d.ctx))
	_, poll := d.costOf(3000, func(int) { must(states.Refresh(d.ctx)) })

	const busy = 2500 // the greatest backlog
	fleet := pulse.Demand{Shards: believed * many, Backlog: believed * busy}
	keys, every := hotkeys.Share(busy, fleet.Backlog)
	_, write := d.costOf(40_000/keys, func(i int) { d.record(table.Ring, keys, i) })

	report := pulse.Report{Shards: map[string]pulse.Rates{}}
	for id := range table.Addrs {
		report.Shards[id] = pulse.Rates{Redis: 12.3456789, Postgres: 0.123456789}
	}
	for i := range 20 {
		usage := heat.Usage{Key: fmt.Sprint("kv:", i), Rate: 100, Bytes: valueBytes}
		report.Keys.Hottest, report.Keys.Biggest = append(report.Keys.Hottest, usage), append(report.Keys.Biggest, usage)
	}
	_, save := d.costOf(min(300*believed, many), func(i int) { check(pulse.Save(d.ctx, d.control, fmt.Sprint(i), report, busy, fleet)) })
	return []figure{
		cost("hot keys", many*write/every.Seconds()), cost("reports", many*save/pulse.Interval.Seconds()),
		cost("polls at rest", many*poll/30), cost("polls while a shard is silent", many*poll),
	}
}

func (d *installation) record(r *ring.Ring, keys, batch int) {
	var recorder hotkeys.Recorder
	for i := range keys {
		recorder.Fill(fmt.Sprint("kv:", batch*keys+i))
	}
	check(recorder.Save(d.ctx, d.control, r, 0, 1_000_000))
}

// fanOut has this process follow one shard 1,000 times. To Redis that is 1,000 clients, and to this process 1,000 shards.
func (d *installation) fanOut() []figure {
	var (
		layout, heard = d.state().Layout, atomic.Int64{}
		node, before  = layout.Nodes()[0], liveMegabytes()
		ctx, cancel   = context.WithCancel(d.ctx)
		fleet         *shards.Fleet
	)
	defer cancel()
	await := func(n int64) {
		for deadline := time.Now().Add(time.Minute); heard.Load() < n; {
			require(loop.Sleep(ctx, 200*time.Microsecond) && time.Now().Before(deadline), "%d of %d messages have come", heard.Load(), n)
		}
	}
	for i := range int64(many) {
		own := shards.NewFleet(shards.Options{})
		d.closeLater(own.Close)
		go func() { _ = own.Follow(ctx, layout, node, patience, func(shards.Notice) { heard.Add(1) }) }() // if it fails, await does
		await(i + 1)
		fleet = own
	}
	held := liveMegabytes() - before
	client, redis := d.costOf(100, func(i int) {
		check(fleet.Clear(ctx, layout, []string{"kv:1"}))
		await(int64(i+2) * many)
	})
	return []figure{cost("a shard's CPU for a clear, ms", 1000*redis), cost("a client's for a round of heartbeats, ms", 1000*client), cost("its feeds, MB", held)}
}
