package main

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	commitsPerSecond = 1000
	lagRows          = 100_000
)

func lag(l *lab) {
	url := l.postgres()
	own := l.deploy(url)
	own.table(lagRows, 100)
	own.apply(kvFamily())
	own.grow(3)
	check(own.invalidator.Stop())

	fed := l.deploy(url)
	z := fed.debezium(map[string]string{"poll.interval.ms": "1", "producer.override.linger.ms": "0"})
	fed.apply("debezium: {topic: " + z.topic + "}" + kvFamily())
	fed.grow(3)
	fed.commits(l.time(40 * time.Second)) // for the JVMs to compile their code
	check(fed.invalidator.Stop())
	z.stop()

	turn := func(d *installation) []figure {
		check(d.invalidator.Start(l.ctx))
		l.later(d.invalidator.Stop)
		d.commits(l.time(3 * time.Second))
		lags, perSecond := d.commits(l.time(10 * time.Second))
		return []figure{cost("p99, ms", quantile(lags, 0.99)), cost("median, ms", quantile(lags, 0.5)), rate("commits/s", perSecond)}
	}
	l.compare(comparison{title: "From commit to key cleared, at 1,000 commits a second", label: "Commit to key cleared, p99", contenders: []contender{
		{"Stoker", func() []figure { return turn(own) }},
		{"Stoker fed by Debezium", func() []figure {
			z.resume()
			defer z.stop()
			return turn(fed)
		}},
	}})
}

// commits updates one row after the other. It returns the milliseconds from the sending of
// each UPDATE to the message with which its shard ends the clear.
func (d *installation) commits(length time.Duration) (lags []float64, perSecond float64) {
	n := int(length.Seconds() * commitsPerSecond)
	sent, cleared := make([]time.Time, n), make([]atomic.Pointer[time.Time], n)
	var left atomic.Int64
	left.Store(int64(n))
	client := must(d.Open(d.ctx))
	err := client.Sync(d.ctx)
	client.Close()
	check(err)
	defer d.follow(func(key string, at time.Time) {
		if id := idOf(key); id < int64(n) && cleared[id].CompareAndSwap(nil, &at) {
			left.Add(-1)
		}
	})()

	const writers = 8
	began := time.Now()
	together(writers, func(i int) {
		for ; i < n && loop.Sleep(d.ctx, time.Until(began.Add(time.Duration(i)*time.Second/commitsPerSecond))); i += writers {
			sent[i] = time.Now()
			must(d.db.Exec(d.ctx, `UPDATE kv SET version = version + 1 WHERE id = $1`, i))
		}
	})
	perSecond = float64(n) / time.Since(began).Seconds()
	d.await("the last clear", func() bool { return left.Load() == 0 })
	for i := range sent {
		lags = append(lags, cleared[i].Load().Sub(sent[i]).Seconds()*1000)
	}
	return lags, perSecond
}

// follow passes on each key that a shard says it has cleared.
func (d *installation) follow(cleared func(key string, at time.Time)) (stop func()) {
	var (
		fleet, layout = shards.NewFleet(shards.Options{}), d.state().Layout
		ctx, cancel   = context.WithCancel(d.ctx)
		following     sync.WaitGroup
		heard         atomic.Int32
	)
	for _, n := range layout.Nodes() {
		first := sync.OnceFunc(func() { heard.Add(1) })
		following.Go(func() {
			// If it fails, the wait for its clears does.
			_ = fleet.Follow(ctx, layout, n, patience, func(notice shards.Notice) {
				first()
				for _, key := range notice.Keys {
					cleared(key, time.Now())
				}
			})
		})
	}
	d.await("the shards' feeds", func() bool { return int(heard.Load()) == len(layout.Nodes()) })
	return func() {
		cancel()
		following.Wait()
		fleet.Close()
	}
}
