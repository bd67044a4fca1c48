package works

import (
	"time"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/load"
	"github.com/stokercache/stoker/bench/must"
)

const (
	crowd       = 10 // connections that ask for one missing key at once
	missEvery   = 20 * time.Millisecond
	usualBuffer = 3 // the index of the twemproxy that has the default size
)

// proxyLatency times single GETs while each proxy runs at half its own top rate.
func proxyLatency(bench *lab.Lab) {
	d, keys := cached(bench, 3)
	proxy := d.Launch("proxy", noL1)
	stoker := &latencyOfStoker{
		bench: bench, proxy: proxy, hits: serving(proxy, "Stoker", keys), missing: numbered("kv:", 2*len(keys))[len(keys):],
	}
	twemproxy := twemproxies(d, keys)[usualBuffer]
	bench.Compare(compare.Comparison{Title: "Latency through the proxy at half its top rate, L1 off", Contenders: []compare.Contender{
		{Name: "Stoker", Run: stoker.run},
		{Name: twemproxy.Name, Run: func() []compare.Figure {
			perSecond := halfRate(bench, twemproxy)
			defer load.OnOneThread()()
			ofHits := twemproxy.Pace(bench, 50, perSecond, time.Now().Add(bench.Duration(5*time.Second)))
			return []compare.Figure{compare.Rate("GETs/s", perSecond), compare.Cost("hit, p99, ms", compare.Quantile(ofHits, 0.99))}
		}},
	}})
}

// halfRate floods a target, and returns half the GETs that it answered in a second.
func halfRate(bench *lab.Lab, target load.Target) float64 {
	used, gets := target.Flood(bench, 50, 1)
	return float64(gets) / used.Wall / 2
}

// latencyOfStoker is Stoker's turn, which has misses beside the hits. twemproxy cannot answer a miss.
type latencyOfStoker struct {
	bench *lab.Lab
	proxy lab.Program
	hits  load.Target
	// missing has the keys that no turn has read yet.
	missing []string
}

func (s *latencyOfStoker) run() []compare.Figure {
	perSecond := halfRate(s.bench, s.hits)
	defer load.OnOneThread()()
	deadline := time.Now().Add(s.bench.Duration(5 * time.Second))
	getters := load.Dial(s.bench, s.hits.Addr, crowd)
	queriesBefore := queriesOf(s.bench, s.proxy)

	var ofHits, ofMisses []float64
	must.Together(2, func(i int) {
		if i == 0 {
			ofHits = s.hits.Pace(s.bench, 50, perSecond, deadline)
		} else {
			ofMisses = s.miss(getters, deadline)
		}
	})

	queries := queriesOf(s.bench, s.proxy) - queriesBefore
	return []compare.Figure{
		compare.Rate("GETs/s", perSecond),
		compare.Cost("hit, p99, ms", compare.Quantile(ofHits, 0.99)),
		compare.Cost("coalesced miss, p99, ms", compare.Quantile(ofMisses, 0.99)),
		compare.Cost("queries for 10 such GETs", queries*crowd/float64(len(ofMisses))),
	}
}

// miss has the crowd ask for one missing key after the other, and returns the milliseconds that each GET took.
func (s *latencyOfStoker) miss(getters []*load.Getter, deadline time.Time) (all []float64) {
	for time.Now().Before(deadline) && len(s.missing) > 0 {
		time.Sleep(missEvery)
		one := load.InOrder(s.missing[:1])
		s.missing = s.missing[1:]

		times := make([]float64, crowd)
		began := time.Now()
		must.Together(crowd, func(i int) {
			getters[i].Get(one, 1)
			times[i] = time.Since(began).Seconds() * 1000
		})
		all = append(all, times...)
	}
	return all
}
