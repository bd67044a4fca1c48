package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/stokercache/stoker/internal/dev/local"
)

func backlog(l *lab) {
	d, n := l.deploy(l.postgres()), l.size(1_000_000)
	d.table(n, 100)
	d.apply(kvFamily())
	d.grow(3)
	check(d.invalidator.Stop())
	l.compare(comparison{title: "Draining a backlog of 100,000 changes", before: func() { d.change(n / 10) }, contenders: []contender{
		{"Stoker, through to Redis", func() []figure { return d.drain(n / 10) }},
	}})

	z := d.debezium(map[string]string{
		"max.batch.size": "8192", "max.queue.size": "65536", "producer.override.batch.size": "524288", "producer.override.linger.ms": "20", "message.prefix.exclude.list": ".*",
	})
	d.change(n / 4) // for the JVM to compile its code
	l.await("Debezium's first messages", func() bool { return z.messages() >= int64(n/4) })
	z.stop()
	check(l.scope(func() { d.drain(n / 4) }))
	d.exec(`SELECT pg_create_logical_replication_slot('limit', 'pgoutput')`)

	var end string
	l.compare(comparison{title: "Draining a backlog of 1,000,000 changes", label: "Draining a backlog", before: func() { end = d.change(n) }, contenders: []contender{
		{"Stoker, through to Redis", func() []figure { return d.drain(n) }},
		{"Debezium, only to Kafka", func() []figure {
			want := z.messages() + int64(n)
			z.resume()
			defer z.stop()
			began := time.Now()
			l.await("Debezium's messages", func() bool { return z.messages() >= want })
			return []figure{changesPerSecond(n, time.Since(began).Seconds())}
		}},
		{"pg_recvlogical to /dev/null (the limit)", func() []figure {
			began := time.Now()
			output, err := exec.CommandContext(l.ctx, filepath.Join(must(local.PostgresBin()), "pg_recvlogical"), "-d", d.Env.DatabaseURL, "--slot", "limit", "--start",
				"--endpos", end, "--no-loop", "-F", "0", "-f", os.DevNull, "-o", "proto_version=1", "-o", "publication_names=dbz_publication").CombinedOutput()
			require(err == nil, "%v: %s", err, output)
			took := time.Since(began)
			d.exec(`SELECT pg_replication_slot_advance('limit', pg_current_wal_lsn())`)
			return []figure{changesPerSecond(n, took.Seconds())}
		}},
	}})
}

func changesPerSecond(n int, seconds float64) figure { return rate("changes/s", float64(n)/seconds) }

// change updates the first n rows, ten in each transaction, and returns the WAL's position after the last.
func (d *installation) change(n int) (end string) {
	d.exec(`VACUUM kv`)
	d.exec(`DO $$ BEGIN FOR i IN 0..%d LOOP
		UPDATE kv SET version = version + 1 FROM generate_series(10 * i, 10 * i + 9) g (n) WHERE id = n; COMMIT; END LOOP; END $$`, n/10-1)
	check(d.db.QueryRow(d.ctx, `SELECT pg_current_wal_insert_lsn()::text`).Scan(&end))
	d.exec(`CHECKPOINT`)
	return end
}

// drain caches the first n rows' keys, and times an invalidator from its start until none is left.
func (d *installation) drain(n int) []figure {
	r, owned := d.state().Target.Ring, map[string][]string{}
	for _, key := range numbered("kv:", n) {
		owned[r.Owner(key)] = append(owned[r.Owner(key)], key)
	}
	for id, keys := range owned {
		d.put(d.shards[id], keys, 100)
	}
	began := time.Now()
	check(d.invalidator.Start(d.ctx))
	d.later(d.invalidator.Stop)
	u := d.use(pidOf(d.invalidator.Server), func() {
		for _, shard := range d.shards {
			d.await("the keys to go", func() bool { return must(shard.DBSize(d.ctx).Result()) == 1 }) // the marker
		}
	})
	seconds := time.Since(began).Seconds()
	d.client() // whose Sync waits for any flush
	require(must(d.invalidator.Metric(d.ctx, "stoker_flushes_total")) == 0, "a flush stood in for changes")
	return []figure{changesPerSecond(n, seconds), cost("seconds", seconds), cost("invalidator's MB", u.megabytes)}
}
