package works

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/format/shardfeed"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	commitsPerSecond = 1000
	lagRows          = 100_000
	lagWriters       = 8
)

// lag times the way from a commit to the clear of its key, with Stoker's own capture and with Debezium.
// The two deployments follow the same table, and only the one whose turn it is has an invalidator running.
func lag(bench *lab.Lab) {
	own := deployKV(bench, lagRows, 100, 3)
	must.Succeed(own.Invalidator.Stop())

	fed := bench.Deploy(own.Env.DatabaseURL)
	debezium := fed.Debezium(map[string]string{"poll.interval.ms": "1", "producer.override.linger.ms": "0"})
	fed.Apply("debezium: {topic: " + debezium.Topic + "}" + kvFamily())
	fed.Grow(3)
	commits(fed, bench.Duration(40*time.Second)) // for the JVMs to compile their code
	must.Succeed(fed.Invalidator.Stop())
	debezium.Stop()

	bench.Compare(compare.Comparison{
		Title: "From commit to key cleared, at 1,000 commits a second", Label: "Commit to key cleared, p99",
		Contenders: []compare.Contender{
			{Name: "Stoker", Run: func() []compare.Figure { return lagTurn(own) }},
			{Name: "Stoker fed by Debezium", Run: func() []compare.Figure {
				debezium.Resume()
				defer debezium.Stop()
				return lagTurn(fed)
			}},
		},
	})
}

// lagTurn starts the invalidator, lets it warm up, and measures.
func lagTurn(deployed *lab.Deployment) []compare.Figure {
	must.Succeed(deployed.Invalidator.Start(deployed.Ctx))
	deployed.Later(deployed.Invalidator.Stop)
	commits(deployed, deployed.Duration(3*time.Second))
	lags, perSecond := commits(deployed, deployed.Duration(10*time.Second))
	return []compare.Figure{
		compare.Cost("p99, ms", compare.Quantile(lags, 0.99)),
		compare.Cost("median, ms", compare.Quantile(lags, 0.5)),
		compare.Rate("commits/s", perSecond),
	}
}

// commits updates one row after the other. It returns the milliseconds from the sending of
// each UPDATE to the message with which its shard ends the clear.
func commits(deployed *lab.Deployment, length time.Duration) (lags []float64, perSecond float64) {
	rows := int(length.Seconds() * commitsPerSecond)
	sent := make([]time.Time, rows)
	cleared := make([]atomic.Pointer[time.Time], rows)
	var left atomic.Int64
	left.Store(int64(rows))

	// A clear for an earlier commit must not be taken for one of these.
	client := must.Get(deployed.Open(deployed.Ctx))
	err := client.Sync(deployed.Ctx)
	client.Close()
	must.Succeed(err)
	stop := follow(deployed, func(key string, at time.Time) {
		id := idOf(key)
		if id < int64(rows) && cleared[id].CompareAndSwap(nil, &at) {
			left.Add(-1)
		}
	})
	defer stop()

	began := time.Now()
	must.Together(lagWriters, func(writer int) {
		for i := writer; i < rows; i += lagWriters {
			due := began.Add(time.Duration(i) * time.Second / commitsPerSecond)
			if !loop.Sleep(deployed.Ctx, time.Until(due)) {
				return
			}
			sent[i] = time.Now()
			must.Get(deployed.DB.Exec(deployed.Ctx, `UPDATE kv SET version = version + 1 WHERE id = $1`, i))
		}
	})
	perSecond = float64(rows) / time.Since(began).Seconds()

	deployed.Await("the last clear", func() bool { return left.Load() == 0 })
	for i := range sent {
		lags = append(lags, cleared[i].Load().Sub(sent[i]).Seconds()*1000)
	}
	return lags, perSecond
}

// follow passes on each key that a shard says it has cleared. It returns once every shard has been heard.
func follow(deployed *lab.Deployment, cleared func(key string, at time.Time)) (stop func()) {
	var (
		fleet       = shards.NewFleet(shards.Options{})
		layout      = deployed.State().Layout
		ctx, cancel = context.WithCancel(deployed.Ctx)
		following   sync.WaitGroup
		heard       atomic.Int32
	)
	for _, node := range layout.Nodes() {
		first := sync.OnceFunc(func() { heard.Add(1) })
		following.Go(func() {
			// If it fails, the wait for its clears does.
			_ = fleet.Follow(ctx, layout, node, lab.Patience, func(notice shardfeed.Notice) {
				first()
				for _, key := range notice.Keys {
					cleared(key, time.Now())
				}
			})
		})
	}
	deployed.Await("the shards' feeds", func() bool { return int(heard.Load()) == len(layout.Nodes()) })
	return func() {
		cancel()
		following.Wait()
		fleet.Close()
	}
}
