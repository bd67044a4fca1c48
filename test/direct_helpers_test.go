package test

import (
	"slices"
	"testing"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/cache"
	"github.com/stokercache/stoker/pkg/events"
)

// viaKafka is the setting for a test of the route through Kafka.
const viaKafka = "invalidate_via: kafka\n"

// withAndWithoutKafka runs a test twice, on rigs in which nothing runs yet.
func withAndWithoutKafka(t *testing.T, test func(rig)) {
	t.Parallel()
	t.Run("with Kafka", func(t *testing.T) { test(bare(t, testenv.Options{})) })
	t.Run("with no Kafka", func(t *testing.T) {
		r := bare(t, testenv.Options{})
		r.Env.KafkaBrokers = nil
		test(r)
	})
}

// setUpApart is setUp with the invalidator in a process of its own, which it returns.
func (r rig) setUpApart(schema, config string, first ...*testenv.Shard) *testenv.Program {
	r.T.Helper()
	r.Exec(schema)
	r.Run(stack.Admin, stack.Worker)
	invalidator := r.Program(stack.Invalidator)
	r.Do(add(first...))
	r.Apply(config)
	return invalidator
}

func (r rig) walPosition() uint64 {
	return uint64(r.Number(`SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint`))
}

func (r rig) standing(tier string) direct.Standing {
	r.T.Helper()
	account, err := replication.ReadAccount(r.Ctx(), r.Control.Conn)
	r.Check(err)
	if account == nil {
		return direct.Standing{}
	}
	return account.Tiers[tier]
}

// awaitTier waits until a tier of the direct route has finished with all that has been committed.
func (r rig) awaitTier(tier string) {
	r.T.Helper()
	position := r.walPosition()
	r.Await(tier+" to catch up", func() bool {
		standing := r.standing(tier)
		return standing.Through >= position && len(standing.Owes) == 0 && !standing.Inherits
	})
}

// awaitSlot waits until the slot has let go of all that has been committed.
func (r rig) awaitSlot() {
	r.T.Helper()
	position := r.walPosition()
	r.Await("the slot to move on", func() bool {
		slot, err := replication.ReadSlot(r.Ctx(), r.Control.Conn)
		return err == nil && slot.Confirmed >= position
	})
}

// refuseJournal has the broker refuse every write to the topic of invalidations, until allow is called.
func (r rig) refuseJournal() (allow func()) {
	r.T.Helper()
	client := r.kafka()
	topic := r.Env.Name.Kafka(string(kafka.Invalidations))
	accepts := func() bool {
		const harmless = `{"schema_version":1,"kind":"keys","direct":true,"family":"none","keys":["none"]}`
		reply, err := client.Produce(r.Ctx(), &kafkago.ProduceRequest{
			Topic: topic, RequiredAcks: kafkago.RequireAll,
			Records: kafkago.NewRecordReader(kafkago.Record{Value: kafkago.NewBytes([]byte(harmless))}),
		})
		return err == nil && reply.Error == nil
	}
	limit := func(bytes string, wantAccepted bool) {
		reply, err := client.IncrementalAlterConfigs(r.Ctx(), &kafkago.IncrementalAlterConfigsRequest{
			Resources: []kafkago.IncrementalAlterConfigsRequestResource{{
				ResourceType: kafkago.ResourceTypeTopic, ResourceName: topic,
				Configs: []kafkago.IncrementalAlterConfigsRequestConfig{{Name: "max.message.bytes", Value: bytes}},
			}},
		})
		r.Check(err)
		r.Check(reply.Resources[0].Error)
		r.Await("the broker to take up the limit", func() bool { return accepts() == wantAccepted })
	}
	limit("1", false)
	return func() { limit("1000000", true) }
}

func (r rig) journalHas(key string) bool {
	return slices.ContainsFunc(slices.Concat(r.invalidationsByPartition()...), func(m events.Invalidation) bool {
		return slices.Contains(m.Keys, key)
	})
}

// replicatedRig has one shard with a replica that has kv:1 and kv:2, and gets nothing more.
type replicatedRig struct {
	rig
	primary, replica *testenv.Shard
	invalidator      *testenv.Program
	client           *cache.Client
}

func newReplicatedRig(t *testing.T) replicatedRig {
	t.Helper()
	r := replicatedRig{rig: bare(t, testenv.Options{})}
	r.primary = r.LocalShard("s0").Gated()
	r.replica = r.LocalShard("s0").Follow(r.primary)
	r.invalidator = r.setUpApart(kvTable, "audit: {rate: 0}\nwarmup: {prefill: false}\nfailover: {after: 0}"+kvFamilies, r.primary)
	r.client = r.Client()
	r.want(r.client, "kv:1", "old", "kv:2", "old")

	r.awaitTier("journal")
	r.sync(r.client)
	r.replica.AwaitInStep(r.primary)
	r.primary.CutOffReplicas()
	return r
}

// promote kills the primary, and puts the replica at its address.
func (r replicatedRig) promote() {
	r.T.Helper()
	r.Check(r.primary.Server.Kill())
	r.Check(r.replica.Redis.ReplicaOf(r.Ctx(), "NO", "ONE").Err())
	r.primary.Gate.Redirect(r.replica.Server.Addr)
	if r.replica.Value("kv:1") != "old" {
		r.T.Fatal("the schedule did not happen: the replica lacks the old value")
	}
}

// restartAndCatchUp promotes the replica while no admin service runs, so that the catch-up does not wait for the new invalidator.
func (r replicatedRig) restartAndCatchUp() {
	r.T.Helper()
	r.Check(r.Stop(stack.Admin))
	r.promote()
	r.Run(stack.Invalidator)
	r.awaitTier("journal")
	r.Run(stack.Admin)
	r.Await("the replica to catch up", func() bool { return r.Count("stoker_shard_catch_ups_total") > 0 })
	r.sync(r.client)
}
