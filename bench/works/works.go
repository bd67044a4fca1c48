// Package works is what the benchmark measures. Each work sets its servers up, and has Stoker and its
// peers take turns on them. works.go lists them all, and ring.go is the simplest to read first.
package works

import (
	"strings"

	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/load"
)

// Work is a set-up and the comparisons that use it.
type Work struct {
	Name string
	Run  func(*lab.Lab)
}

// All has the works in the order in which they run.
var All = []Work{
	{Name: "ring", Run: ringLookups},
	{Name: "l1", Run: l1Hits},
	{Name: "redis", Run: redisHits},
	{Name: "proxy", Run: proxyGets},
	{Name: "latency", Run: proxyLatency},
	{Name: "trace", Run: proxyTrace},
	{Name: "storm", Run: storm},
	{Name: "warmup", Run: warmup},
	{Name: "lag", Run: lag},
	{Name: "backlog", Run: backlog},
	{Name: "bigwarmup", Run: bigWarmup},
	{Name: "growth", Run: growth},
	{Name: "thousand", Run: thousand},
}

// kvFamily is the family of table kv, with more fields.
func kvFamily(more ...string) string {
	fields := append([]string{"name: kv, key: 'kv:<id>', table: kv, value: value, ttl: 24h"}, more...)
	return "\nfamilies:\n  - {" + strings.Join(fields, ", ") + "}"
}

// deployKV returns a deployment on a Postgres of its own, with table kv, its family and empty shards.
func deployKV(bench *lab.Lab, rows, valueBytes, shards int, familyFields ...string) *lab.Deployment {
	d := bench.Deploy(bench.Postgres())
	d.CreateKV(rows, valueBytes)
	d.Apply(kvFamily(familyFields...))
	d.Grow(shards)
	return d
}

// cached returns a deployment whose shards have the keys that it returns. Table kv has as many more rows.
func cached(bench *lab.Lab, shards int, familyFields ...string) (*lab.Deployment, []string) {
	keys := numbered("kv:", bench.Size(100_000))
	d := deployKV(bench, 2*len(keys), load.ValueBytes, shards, familyFields...)
	d.Fill(keys)
	d.Settle()
	return d, shuffled(keys)
}
