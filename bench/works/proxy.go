package works

import (
	"fmt"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/load"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/dev/local"
)

// noL1 has a proxy ask Redis for every key, as twemproxy does.
const noL1 = "STOKER_L1_BYTES=0"

// proxyGets floods the proxy, twemproxy and a bare Redis with GETs that hit.
func proxyGets(bench *lab.Lab) {
	d, keys := cached(bench, 3)
	proxy := d.Launch("proxy", noL1)
	plain := renamed(keys, "pl")
	bench.Put(bench.Connect(proxy.RedisAddr), plain, load.ValueBytes)

	one := bench.Own(local.StartRedis(bench.Ctx))
	bench.Put(bench.Connect(one.Addr), keys, load.ValueBytes)
	direct := load.Target{Name: "one Redis directly (the limit)", Addr: one.Addr, PID: lab.PID(one), Script: load.InOrder(keys)}
	peers := twemproxies(d, keys)

	for _, pipeline := range []int{1, 16} {
		twemproxy := fastest(bench, peers, pipeline)
		for _, stoker := range []load.Target{serving(proxy, "family keys", keys), serving(proxy, "plain keys", plain)} {
			what := fmt.Sprintf("%s, pipeline %d", stoker.Name, pipeline)
			stoker.Name = "Stoker"
			bench.Compare(compare.Comparison{
				Title: "Proxy GET of " + what + ", L1 off", Label: "Proxy: " + what, Brief: true,
				Contenders: []compare.Contender{stoker.Flooded(bench, pipeline), twemproxy, direct.Flooded(bench, pipeline)},
			})
		}
	}
	must.Be(queriesOf(bench, proxy) == 0, "some GETs were misses")
}

// proxyTrace floods the proxy and twemproxy with the keys of the trace, whose repeats L1 can answer.
func proxyTrace(bench *lab.Lab) {
	trace, ok := bench.Trace("The proxy on the trace")
	if !ok {
		return
	}
	d := bench.Deploy(bench.Postgres())
	must.Get(d.DB.Exec(bench.Ctx, `CREATE TABLE events (id bigint PRIMARY KEY, value text)`))
	must.Get(d.DB.Exec(bench.Ctx, `INSERT INTO events SELECT id, rpad('', $2, md5(id::text)) FROM unnest($1::bigint[]) id`,
		trace.IDs(), load.ValueBytes))
	d.Apply("families: [{name: event, key: 'event:<id>', table: events, value: value, ttl: 24h, l1: 30s}]")
	d.Grow(3)
	keys := trace.Keys()
	d.Fill(distinct(keys))
	d.Settle()

	stoker := serving(d.Launch("proxy"), "Stoker", keys)
	peers := twemproxies(d, keys)
	for _, pipeline := range []int{1, 16} {
		bench.Compare(compare.Comparison{
			Title:      fmt.Sprint("Proxy GET on the trace, L1 on, pipeline ", pipeline),
			Label:      fmt.Sprint("Proxy: trace with L1, pipeline ", pipeline),
			Brief:      true,
			Contenders: []compare.Contender{stoker.Flooded(bench, pipeline), fastest(bench, peers, pipeline)},
		})
	}
}

// serving makes a proxy the target of GETs for keys.
func serving(proxy lab.Program, name string, keys []string) load.Target {
	return load.Target{Name: name, Addr: proxy.RedisAddr, PID: lab.PID(proxy.Server), Script: load.InOrder(keys)}
}

// queriesOf returns how often a proxy has asked Postgres for rows.
func queriesOf(bench *lab.Lab, proxy lab.Program) float64 {
	return must.Get(proxy.Metric(bench.Ctx, "stoker_proxy_queries_total"))
}

// twemproxies starts one for each size of buffer on the deployment's own shards, and stores keys through the first.
func twemproxies(d *lab.Deployment, keys []string) (all []load.Target) {
	pool := "  hash: fnv1a_64\n  distribution: ketama\n  preconnect: true\n  servers:\n"
	for id, shard := range d.Shards {
		pool += fmt.Sprintf("   - %s:1 %s\n", shard.Options().Addr, id)
	}
	keys = renamed(keys, "tw")
	script := load.InOrder(keys)
	for _, size := range []int{512, 1536, 4096, 16384, 65536} {
		s := d.Peer("nutcracker", local.Twemproxy(pool, "--mbuf-size", fmt.Sprint(size)))
		all = append(all, load.Target{Name: fmt.Sprint("twemproxy, mbuf ", size), Addr: s.Addr, PID: lab.PID(s), Script: script})
	}
	load.Dial(d.Lab, all[0].Addr, 1)[0].Set(distinct(keys))
	return all
}

// fastest returns the target that answers the most GETs.
func fastest(bench *lab.Lab, targets []load.Target, pipeline int) compare.Contender {
	var settings []compare.Contender
	for _, t := range targets {
		settings = append(settings, t.Flooded(bench, pipeline))
	}
	return bench.Best(settings...)
}
