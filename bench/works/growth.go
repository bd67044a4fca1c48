package works

import (
	"fmt"
	"time"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
)

// growth gives the proxy ten times the shards, the connections and the families.
// The works bigwarmup and backlog do the same for keys and changes.
func growth(bench *lab.Lab) {
	small, keys := cached(bench, 3)
	large, _ := cached(bench, 30)
	bench.Compare(compare.Comparison{Title: "Ten times the shards", Contenders: []compare.Contender{
		throughProxy("30 shards", large, keys, 50),
		throughProxy("3 shards", small, keys, 50),
	}})
	bench.Compare(compare.Comparison{Title: "Ten times the connections", Contenders: []compare.Contender{
		throughProxy("5,000 connections", small, keys, bench.Size(5000)),
		throughProxy("500 connections", small, keys, bench.Size(500)),
	}})
	bench.Compare(compare.Comparison{Title: "Ten times the families", Contenders: []compare.Contender{
		withFamilies(small, keys, 200),
		withFamilies(small, keys, 20),
	}})
}

// throughProxy floods a proxy that is new in each turn, so that its memory is that turn's alone.
func throughProxy(name string, d *lab.Deployment, keys []string, connections int) compare.Contender {
	return compare.Contender{Name: name, Run: func() []compare.Figure {
		used, gets := serving(d.Launch("proxy", noL1), name, keys).Flood(d.Lab, connections, 1)
		rateAndOwnCPU := used.PerRequest("own", gets)[:2]
		return append(rateAndOwnCPU, compare.Cost("proxy's MB", used.Megabytes))
	}}
}

// withFamilies applies n families, floods a proxy, and goes back to one family.
func withFamilies(d *lab.Deployment, keys []string, n int) compare.Contender {
	name := fmt.Sprint(n, " families")
	file := kvFamily()
	for i := 1; i < n; i++ {
		file += fmt.Sprintf("\n  - {name: f%d, key: 'f%[1]d:<id>', table: kv, value: value, ttl: 24h}", i)
	}
	return compare.Contender{Name: name, Run: func() []compare.Figure {
		began := time.Now()
		d.Apply(file)
		applied := compare.Cost("apply, seconds", time.Since(began).Seconds())
		defer func() {
			d.Apply(kvFamily())
			d.Client() // whose Sync waits for the flushes
		}()
		return append(throughProxy(name, d, keys, 50).Run(), applied)
	}}
}
