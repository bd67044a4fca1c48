package test

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/store/kafka"
)

func (r rig) programs(services ...process.Service) (all []*testenv.Program) {
	r.T.Helper()
	for _, svc := range services {
		all = append(all, r.Program(svc))
	}
	for _, p := range all {
		r.Check(local.Await(r.Ctx(), p.Endpoint.Ready))
	}
	return all
}

func TestWorkResumesAfterKill9(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	s0, s1 := r.GatedShard("s0"), r.GatedShard("s1")
	r.Exec(kvTable)
	p := r.programs(stack.Admin, stack.Worker, stack.Invalidator)
	r.Do(add(s0))
	r.Apply(hotKV)
	c := r.Client()
	r.readAll(c, keysOf("kv:", 1000))
	// crash kills a program in the middle of a step, which never reaches the shard, and starts it again.
	crash := func(victim *testenv.Program, step *redisgate.Block) {
		step.Await(1)
		r.Check(victim.Kill())
		step.Discard()
		r.Check(victim.Start(r.Ctx()))
	}
	joining, storing, sweeping := s1.Gate.Block(redisgate.Is("open")), s1.Gate.Block(redisgate.Is("fill", "old")), s0.Gate.Block(redisgate.Is("scan"))
	m := r.Submit(add(s1))
	crash(p[0], joining)
	clearing := s0.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	crash(p[2], clearing)
	crash(p[1], storing)
	crash(p[0], sweeping)
	m = r.Wait(m)
	r.sync(c)
	r.want(c, "kv:1", "new")
	r.wantWarm(c)
	if m.KeysDone != m.KeysTotal || s0.Keys()+s1.Keys() != 1000 {
		t.Errorf("got %+v; the shards hold %d and %d keys", m, s0.Keys(), s1.Keys())
	}
}

func TestWhileKafkaIsDown(t *testing.T) {
	t.Parallel()
	broker := testserver.Kafka(t, 1)
	r := rig{testenv.New(t, testenv.Options{Kafka: broker})}
	s := r.Shard("s0")
	const settings = `max_staleness: 3s
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, hot: SELECT id FROM kv}
  - {name: strict, key: "strict:<id>", table: kv, value: value, on_lag: bypass}`
	r.setUp(kvTable, viaKafka+settings, s)
	c := r.Client()
	r.want(c, "kv:1", "old", "strict:1", "old")
	r.adminEvents(1)
	r.awaitOffsets()
	r.Check(broker[0].Kill())

	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	if m := r.Do(move.Request{Kind: move.Warm}); m.KeysStored < 999 || r.status().UnsentEvents != 1 {
		t.Errorf("%d keys were warmed, and %d events wait", m.KeysStored, r.status().UnsentEvents)
	}
	r.Await("on_lag to apply", func() bool { return r.read(c, "strict:1") == "new" })
	r.want(c, "kv:1", "old")

	r.Check(broker[0].Start(r.Ctx()))
	r.sync(c)
	r.want(c, "kv:1", "new")
	r.wantHits(c, "kv:2", "old")
	r.adminEvents(2)

	// On the direct route nothing waits for Kafka, even in services that start without it.
	r.Apply(settings)
	r.awaitTier(kafka.InvalidatorGroup)
	r.Check(broker[0].Kill())
	r.commit(`UPDATE kv SET value = 'newer' WHERE id = 1`, c)
	r.Check(r.Stop())
	r.Run(everyService...)
	r.Apply("hot_keys: {rate: 5}\n" + settings)
	r.Do(add(r.Shard("s1")))
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 3`, c)
	r.want(c, "kv:1", "newer", "kv:3", "new")
	r.wantHits(c, "kv:2", "old")
	explanation, err := r.Admin.Explain(r.Ctx(), "kv:3")
	if err != nil || explanation.Last == nil || explanation.Last.Redis.IsZero() {
		t.Errorf("explain gives %+v (%v)", explanation, err)
	}

	r.Check(broker[0].Start(r.Ctx()))
	r.awaitTier("journal")
	if !r.journalHas("kv:3") || r.flushes() > 0 {
		t.Errorf("want the change in the journal and no flush, and there were %v", r.flushes())
	}
}

// awaitOffsets waits until the invalidators have committed everything that has been written so far.
func (r rig) awaitOffsets() {
	r.T.Helper()
	client, topic := r.kafka(), r.Env.Name.Kafka(string(kafka.Invalidations))
	ends, err := client.ListOffsets(r.Ctx(), &kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{
		topic: {kafkago.LastOffsetOf(0), kafkago.LastOffsetOf(1), kafkago.LastOffsetOf(2), kafkago.LastOffsetOf(3)},
	}})
	r.Check(err)
	for _, end := range ends.Topics[topic] {
		r.Await("the offsets to be committed", func() bool {
			reply, err := client.OffsetFetch(r.Ctx(), &kafkago.OffsetFetchRequest{GroupID: r.Env.Name.Kafka("stoker-invalidator"), Topics: map[string][]int{topic: {end.Partition}}})
			return err == nil && len(reply.Topics[topic]) == 1 && reply.Topics[topic][0].CommittedOffset >= end.LastOffset
		})
	}
}

func TestInvalidationsLostFromKafkaFlush(t *testing.T) {
	recreate := func(r rig, topic string) {
		reply, err := r.kafka().DeleteTopics(r.Ctx(), &kafkago.DeleteTopicsRequest{Topics: []string{topic}})
		r.Check(err)
		r.Check(reply.Errors[topic])
	}
	expire := func(r rig, topic string) {
		client, err := kgo.NewClient(kgo.SeedBrokers(r.Env.KafkaBrokers...))
		r.Check(err)
		defer client.Close()
		request := kmsg.DeleteRecordsRequest{TimeoutMillis: 10_000, Topics: []kmsg.DeleteRecordsRequestTopic{
			{Topic: topic, Partitions: []kmsg.DeleteRecordsRequestTopicPartition{{Offset: -1}}},
		}}
		_, err = request.RequestWith(r.Ctx(), client)
		r.Check(err)
	}
	losses := map[string]func(rig, string){"retention": expire, "recreated": recreate, "recreated while running": recreate}
	for name, lose := range losses {
		for route, settings := range map[string]string{"direct": "", "via Kafka": viaKafka} {
			t.Run(name+", "+route, func(t *testing.T) {
				r, s := start(t, kvTable, settings+kvFamilies)
				c := r.Client()
				r.awaitOffsets()
				if settings != viaKafka {
					r.Await("the account to know the group", func() bool { return r.standing(kafka.InvalidatorGroup).Joined })
				}
				if name != "recreated while running" {
					r.Check(r.Stop(stack.Invalidator))
					r.produce(kafka.Invalidations, `{"schema_version":1,"kind":"keys","family":"kv","keys":["kv:1"]}`)
				}
				r.Check(s.Redis.Set(r.Ctx(), "kv:1", "stale", 0).Err())
				lose(r, r.Env.Name.Kafka(string(kafka.Invalidations)))
				if name != "recreated while running" {
					r.Run(stack.Invalidator)
				} else { // until the broker has acted, a Sync could pass through the old topic
					r.Await("the loss to be noticed", func() bool { return strings.Contains(r.Logs(), "may have been lost from Kafka") })
				}

				// On the direct route only another producer's message is lost, and Sync does not wait for those.
				awaitFlush := func() {
					r.Await("the flush to be counted", func() bool { return r.Count("stoker_flushes_total", `family="kv"`, `reason="kafka_gap"`) > 0 })
				}
				if settings != viaKafka {
					awaitFlush()
				}
				r.sync(c)
				r.want(c, "kv:1", "old")
				awaitFlush()
			})
		}
	}
}

// shop sets up the workload's tables on two shards, and starts its traffic.
func (r rig) shop() *workload.Run {
	r.T.Helper()
	const items = 1000
	r.Check(workload.Stock(r.Ctx(), r.DB, workload.IDs(items)))
	r.Do(add(r.shards(2)...))
	r.Apply(fmt.Sprintf(workload.Families, "1h"))
	run := workload.Traffic{DB: r.DB, Clients: []workload.Cache{r.Client()}, Items: items, Reads: 500, Writes: 20}.Start(r.T.Context())
	r.T.Cleanup(func() { run.Stop() })
	return run
}

func (r rig) awaitSyncs(run *workload.Run) {
	r.T.Helper()
	before := run.Counts()
	r.Await("more commits and Syncs", func() bool { return run.Counts().Syncs > before.Syncs+3 && run.Counts().Writes > before.Writes+5 })
}

func (r rig) wantClean(run *workload.Run) {
	r.T.Helper()
	if c := run.Stop(); c.Stale+c.FailedReads+c.FailedWrites > 0 || c.Checked == 0 || r.flushes() > 0 {
		r.T.Errorf("%+v, with %v flushes", c, r.flushes())
	}
}

func TestLosingOneOfThreeBrokersLosesNothing(t *testing.T) {
	t.Parallel()
	brokers := testserver.Kafka(t, 3)
	r := rig{testenv.New(t, testenv.Options{Kafka: brokers})}
	r.Run(everyService...)
	run := r.shop()
	r.awaitSyncs(run)
	meta, err := r.kafka().Metadata(r.Ctx(), &kafkago.MetadataRequest{Topics: []string{r.Env.Name.Kafka(string(kafka.Invalidations))}})
	r.Check(err)
	first := meta.Topics[0].Partitions[0]
	if len(first.Isr) != 3 {
		t.Fatalf("the topic has %d replicas in sync", len(first.Isr))
	}
	r.Check(brokers[first.Leader.ID].Kill())
	r.awaitSyncs(run)
	r.Do(add(r.Shard("s2")))
	r.awaitSyncs(run)
	r.wantClean(run)
}

func TestARollingRestartFailsNoRead(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Run(everyService...)
	run := r.shop()
	m := r.Submit(atRate(20, add(r.Shard("s2"))))
	for _, svc := range everyService {
		r.awaitSyncs(run)
		r.Check(r.Stop(svc))
		r.Run(svc)
	}
	_, _ = r.Admin.Steer(r.Ctx(), move.Steering{Action: move.SetRate, Move: m.ID, Rate: new(0)}) // unless it has ended
	r.Wait(m)
	r.awaitSyncs(run)
	r.wantClean(run)
}

func TestPostgresRestarts(t *testing.T) {
	t.Parallel()
	postgres := testserver.Postgres(t)
	r := rig{testenv.New(t, testenv.Options{Postgres: postgres})}
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	c, incarnation := r.Client(), r.State().Incarnation
	r.want(c, "kv:1", "old")
	r.Await("the slot to pass the first flush", func() bool {
		return r.Number(`SELECT count(*) FROM stoker.capture WHERE marked_at > (SELECT max(created_at) FROM stoker.rings)`) == 1
	})
	for i, stop := range []func() error{postgres.Stop, postgres.Kill} {
		key := fmt.Sprint("kv:", 2+i)
		r.want(c, key, "old")
		r.sync(c)
		r.Check(stop())
		r.wantHits(c, "kv:1", "old", key, "old")
		r.Check(postgres.Start(r.Ctx()))
		r.reconnect()
		r.commit(fmt.Sprint(`UPDATE kv SET value = 'new' WHERE id = `, 2+i), c)
		r.want(c, key, "new")
		r.wantHits(c, "kv:1", "old")
	}
	r.Do(add(r.Shard("s1")))
	if r.State().Incarnation != incarnation {
		t.Error("a restart was taken for a restore")
	}
}

func (r rig) reconnect() {
	r.T.Helper()
	r.DB.Reset()
	r.Check(r.AwaitReady(r.Ctx()))
}

func TestNothingFromALostFutureIsServed(t *testing.T) {
	for _, how := range []string{"from a copy of its files", "on a new timeline"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			postgres := testserver.LocalPostgres(t)
			run := func(program string, args ...string) {
				cmd := exec.Command(program, args...)
				cmd.Dir = postgres.Runner.(*local.Process).Dir
				if output, err := cmd.CombinedOutput(); err != nil {
					t.Fatalf("%s: %v\n%s", program, err, output)
				}
			}
			r := rig{testenv.New(t, testenv.Options{Postgres: postgres})}
			r.setUp(kvTable, "max_staleness: 1h"+kvFamilies, r.Shard("s0"))
			c, incarnation := r.Client(), r.State().Incarnation
			r.Check(postgres.Stop())
			run("cp", "-Rp", "data", "backup")
			r.Check(postgres.Start(r.Ctx()))
			r.reconnect()
			r.commit(`UPDATE kv SET value = 'lost'`, c)
			r.want(c, "kv:1", "lost")
			r.keepNear(c, "near:1", "lost")

			r.Check(r.Stop())
			r.Check(postgres.Stop())
			run("rm", "-r", "data")
			run("mv", "backup", "data")
			if how == "on a new timeline" {
				run("touch", filepath.Join("data", "standby.signal"))
			}
			r.Check(postgres.Start(r.Ctx()))
			if how == "on a new timeline" {
				standby, err := pgx.Connect(r.Ctx(), r.Env.DatabaseURL)
				r.Check(err)
				_, err = standby.Exec(r.Ctx(), `SELECT pg_promote()`)
				r.Check(errors.Join(err, standby.Close(r.Ctx())))
			}
			r.reconnect()
			// The WAL overtakes the lost future before anybody looks, so positions prove nothing.
			r.Exec(`CREATE TABLE ballast AS SELECT generate_series(1, 200000)`)
			r.Run(everyService...)
			r.sync(c)
			r.want(c, "kv:1", "old", "near:1", "old")
			if r.State().Incarnation == incarnation {
				t.Error("the incarnation is the same")
			}
			r.commit(`UPDATE kv SET value = 'new'`, c)
			r.want(c, "kv:1", "new")
		})
	}
}

func TestEpochsThatRewindEmptyTheShards(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.Check(s.Redis.MSet(r.Ctx(), "kv:1", "lost").Err())
	r.Check(s.Redis.HSet(r.Ctx(), "stoker:shard", "epoch", 1000).Err())
	r.Await("the shard to be used again", func() bool { return r.read(c, "kv:1") == "old" && s.Value("kv:1") == "old" })
}
