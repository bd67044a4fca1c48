package works

import (
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/dev/local"
)

// backlog times the catching up on changes that were committed while nobody read the WAL.
func backlog(bench *lab.Lab) {
	n := bench.Size(1_000_000)
	d := deployKV(bench, n, 100, 3)
	must.Succeed(d.Invalidator.Stop())
	bench.Compare(compare.Comparison{
		Title:      "Draining a backlog of 100,000 changes",
		Before:     func() { change(d, n/10) },
		Contenders: []compare.Contender{{Name: "Stoker, through to Redis", Run: func() []compare.Figure { return drain(d, n/10) }}},
	})
	backlogOfPeers(d, n)
}

// backlogOfPeers has Stoker, Debezium and pg_recvlogical each read the same n changes, from a slot of its own.
func backlogOfPeers(d *lab.Deployment, n int) {
	debezium := warmDebezium(d, n/4)
	d.Exec(`SELECT pg_create_logical_replication_slot('limit', 'pgoutput')`)

	var end string
	d.Compare(compare.Comparison{
		Title: "Draining a backlog of 1,000,000 changes", Label: "Draining a backlog",
		Before: func() { end = change(d, n) },
		Contenders: []compare.Contender{
			{Name: "Stoker, through to Redis", Run: func() []compare.Figure { return drain(d, n) }},
			{Name: "Debezium, only to Kafka", Run: func() []compare.Figure { return drainToKafka(d, debezium, n) }},
			{Name: "pg_recvlogical to /dev/null (the limit)", Run: func() []compare.Figure { return drainToNowhere(d, end, n) }},
		},
	})
}

// warmDebezium starts one that is tuned for throughput, and gives it n changes, for the JVM to compile its code.
// It is then stopped, and Stoker has caught up with it.
func warmDebezium(d *lab.Deployment, n int) lab.Debezium {
	debezium := d.Debezium(map[string]string{
		"max.batch.size":               "8192",
		"max.queue.size":               "65536",
		"producer.override.batch.size": "524288",
		"producer.override.linger.ms":  "20",
		"message.prefix.exclude.list":  ".*",
	})
	change(d, n)
	d.Await("Debezium's first messages", func() bool { return debezium.Messages() >= int64(n) })
	debezium.Stop()
	must.Succeed(d.Scope(func() { drain(d, n) }))
	return debezium
}

func changesPerSecond(n int, seconds float64) compare.Figure {
	return compare.Rate("changes/s", float64(n)/seconds)
}

// change updates the first n rows, ten in each transaction, and returns the WAL's position after the last.
func change(d *lab.Deployment, n int) (end string) {
	d.Exec(`VACUUM kv`)
	d.Exec(`DO $$ BEGIN FOR i IN 0..%d LOOP
		UPDATE kv SET version = version + 1 FROM generate_series(10 * i, 10 * i + 9) g (n) WHERE id = n;
		COMMIT; END LOOP; END $$`, n/10-1)
	must.Succeed(d.DB.QueryRow(d.Ctx, `SELECT pg_current_wal_insert_lsn()::text`).Scan(&end))
	d.Exec(`CHECKPOINT`)
	return end
}

// drain caches the keys of the first rows, and times an invalidator from its start until none is left.
func drain(d *lab.Deployment, rows int) []compare.Figure {
	plant(d, numbered("kv:", rows))

	began := time.Now()
	must.Succeed(d.Invalidator.Start(d.Ctx))
	d.Later(d.Invalidator.Stop)
	used := d.Use(lab.PID(d.Invalidator.Server), func() {
		for _, shard := range d.Shards {
			d.Await("the keys to go", func() bool { return must.Get(shard.DBSize(d.Ctx).Result()) == 1 }) // the marker
		}
	})
	seconds := time.Since(began).Seconds()

	d.Client() // whose Sync waits for any flush
	must.Be(must.Get(d.Invalidator.Metric(d.Ctx, "stoker_flushes_total")) == 0, "a flush stood in for changes")
	return []compare.Figure{
		changesPerSecond(rows, seconds), compare.Cost("seconds", seconds), compare.Cost("invalidator's MB", used.Megabytes),
	}
}

// plant stores keys straight on the shards that own them.
func plant(d *lab.Deployment, keys []string) {
	owner := d.State().Target.Ring.Owner
	byShard := map[string][]string{}
	for _, key := range keys {
		id := owner(key)
		byShard[id] = append(byShard[id], key)
	}
	for id, owned := range byShard {
		d.Put(d.Shards[id], owned, 100)
	}
}

// drainToKafka times Debezium from when it streams until its topic has n more messages.
func drainToKafka(d *lab.Deployment, debezium lab.Debezium, n int) []compare.Figure {
	want := debezium.Messages() + int64(n)
	debezium.Resume()
	defer debezium.Stop()

	began := time.Now()
	d.Await("Debezium's messages", func() bool { return debezium.Messages() >= want })
	return []compare.Figure{changesPerSecond(n, time.Since(began).Seconds())}
}

// drainToNowhere times Postgres's decoding alone, up to the position end.
func drainToNowhere(d *lab.Deployment, end string, n int) []compare.Figure {
	began := time.Now()
	receive := exec.CommandContext(d.Ctx, filepath.Join(must.Get(local.PostgresBin()), "pg_recvlogical"),
		"-d", d.Env.DatabaseURL, "--slot", "limit", "--start", "--endpos", end, "--no-loop", "-F", "0", "-f", os.DevNull,
		"-o", "proto_version=1", "-o", "publication_names=dbz_publication")
	output, err := receive.CombinedOutput()
	must.Be(err == nil, "%v: %s", err, output)
	took := time.Since(began)

	d.Exec(`SELECT pg_replication_slot_advance('limit', pg_current_wal_lsn())`)
	return []compare.Figure{changesPerSecond(n, took.Seconds())}
}
