package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	cachedKeys = 100_000
	noL1       = "STOKER_L1_BYTES=0"
)

// cached returns a deployment whose shards hold the keys that it returns. Table kv has as many more rows.
func (l *lab) cached(shards int, more ...string) (*installation, []string) {
	d, keys := l.deploy(l.postgres()), numbered("kv:", l.size(cachedKeys))
	d.table(2*len(keys), valueBytes)
	d.apply(kvFamily(more...))
	d.grow(shards)
	check(l.scope(func() { d.fill(d.client(cache.WithL1Size(0)), keys) }))
	d.settle()
	return d, shuffled(keys)
}

func (p program) serving(name string, keys []string) server {
	return server{name, p.clients, pidOf(p.Server), inOrder(keys)}
}

// renamed returns a peer's copies of keys, which no family claims.
func renamed(keys []string, prefix string) []string {
	copies := make([]string, len(keys))
	for i, key := range keys {
		copies[i] = prefix + key[len(prefix):]
	}
	return copies
}

func distinct(keys []string) []string { return slices.Compact(slices.Sorted(slices.Values(keys))) }

// twemproxies starts one for each size of buffer on the deployment's own shards, and stores keys through it.
func (d *installation) twemproxies(keys []string) (all []server) {
	pool := "  hash: fnv1a_64\n  distribution: ketama\n  preconnect: true\n  servers:\n"
	for id, shard := range d.shards {
		pool += fmt.Sprintf("   - %s:1 %s\n", shard.Options().Addr, id)
	}
	keys = renamed(keys, "tw")
	requests := inOrder(keys)
	for _, size := range []int{512, 1536, 4096, 16384, 65536} {
		s := d.peer("nutcracker", local.Twemproxy(pool, "--mbuf-size", fmt.Sprint(size)))
		all = append(all, server{fmt.Sprint("twemproxy, mbuf ", size), s.Addr, pidOf(s), requests})
	}
	d.dial(all[0].addr, 1)[0].set(distinct(keys))
	return all
}

func (l *lab) fastest(servers []server, pipeline int) contender {
	var settings []contender
	for _, s := range servers {
		settings = append(settings, l.flooded(s, pipeline))
	}
	return l.best(settings...)
}

func proxyGets(l *lab) {
	d, keys := l.cached(3)
	proxy, plain := d.start("proxy", noL1), renamed(keys, "pl")
	l.put(l.connect(proxy.clients), plain, valueBytes)
	one := l.own(local.StartRedis(l.ctx))
	l.put(l.connect(one.Addr), keys, valueBytes)
	direct, twemproxies := server{"one Redis directly (the limit)", one.Addr, pidOf(one), inOrder(keys)}, d.twemproxies(keys)
	for _, pipeline := range []int{1, 16} {
		twemproxy := l.fastest(twemproxies, pipeline)
		for _, s := range []server{proxy.serving("family keys", keys), proxy.serving("plain keys", plain)} {
			what := fmt.Sprintf("%s, pipeline %d", s.name, pipeline)
			s.name = "Stoker"
			l.compare(comparison{title: "Proxy GET of " + what + ", L1 off", label: "Proxy: " + what, brief: true, contenders: []contender{l.flooded(s, pipeline), twemproxy, l.flooded(direct, pipeline)}})
		}
	}
	require(must(proxy.Metric(l.ctx, "stoker_proxy_queries_total")) == 0, "some GETs were misses")
}

func proxyTrace(l *lab) {
	trace, ok := l.trace("The proxy on the trace")
	if !ok {
		return
	}
	d := l.deploy(l.postgres())
	must(d.db.Exec(l.ctx, `CREATE TABLE events (id bigint PRIMARY KEY, value text)`))
	must(d.db.Exec(l.ctx, `INSERT INTO events SELECT id, rpad('', $2, md5(id::text)) FROM unnest($1::bigint[]) id`, trace.IDs(), valueBytes))
	d.apply("families: [{name: event, key: 'event:<id>', table: events, value: value, ttl: 24h, l1: 30s}]")
	d.grow(3)
	keys := trace.Keys()
	check(l.scope(func() { d.fill(d.client(cache.WithL1Size(0)), distinct(keys)) }))
	d.settle()
	stoker, twemproxies := d.start("proxy").serving("Stoker", keys), d.twemproxies(keys)
	for _, pipeline := range []int{1, 16} {
		l.compare(comparison{
			title: fmt.Sprint("Proxy GET on the trace, L1 on, pipeline ", pipeline), label: fmt.Sprint("Proxy: trace with L1, pipeline ", pipeline),
			brief: true, contenders: []contender{l.flooded(stoker, pipeline), l.fastest(twemproxies, pipeline)},
		})
	}
}

func proxyLatency(l *lab) {
	const (
		crowd       = 10 // connections that ask for one missing key at once
		missEvery   = 20 * time.Millisecond
		usualBuffer = 3 // the twemproxy that has the default size
	)
	d, keys := l.cached(3)
	proxy := d.start("proxy", noL1)
	hits, missing := proxy.serving("Stoker", keys), numbered("kv:", 2*len(keys))[len(keys):]
	twemproxy := d.twemproxies(keys)[usualBuffer]
	peer := contender{twemproxy.name, func() []figure {
		u, gets := l.flood(twemproxy, 50, 1)
		defer onOneThread()()
		half := float64(gets) / u.wall / 2
		return []figure{rate("GETs/s", half), cost("hit, p99, ms", quantile(l.pace(twemproxy, 50, half, time.Now().Add(l.time(5*time.Second))), 0.99))}
	}}
	l.compare(comparison{title: "Latency through the proxy at half its top rate, L1 off", contenders: []contender{{"Stoker", func() []figure {
		u, gets := l.flood(hits, 50, 1)
		defer onOneThread()()
		var (
			half, deadline   = float64(gets) / u.wall / 2, time.Now().Add(l.time(5 * time.Second))
			ofHits, ofMisses []float64
			getters, queried = l.dial(hits.addr, crowd), must(proxy.Metric(l.ctx, "stoker_proxy_queries_total"))
		)
		together(2, func(i int) {
			if i == 0 {
				ofHits = l.pace(hits, 50, half, deadline)
			}
			for ; i == 1 && time.Now().Before(deadline) && len(missing) > 0; missing = missing[1:] {
				time.Sleep(missEvery)
				one, times, began := inOrder(missing[:1]), make([]float64, crowd), time.Now()
				together(crowd, func(i int) {
					getters[i].get(one, 1)
					times[i] = time.Since(began).Seconds() * 1000
				})
				ofMisses = append(ofMisses, times...)
			}
		})
		queries := must(proxy.Metric(l.ctx, "stoker_proxy_queries_total")) - queried
		return []figure{
			rate("GETs/s", half), cost("hit, p99, ms", quantile(ofHits, 0.99)), cost("coalesced miss, p99, ms", quantile(ofMisses, 0.99)),
			cost("queries for 10 such GETs", queries*crowd/float64(len(ofMisses))),
		}
	}}, peer}})
}
