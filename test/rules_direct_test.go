package test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

const changeRow1 = `UPDATE kv SET value = 'new' WHERE id = 1`

func TestScheduleKilledAfterAClearAndBeforeItsJournalEntry(t *testing.T) {
	r := newReplicatedRig(t)
	allow := r.refuseJournal()
	r.commit(changeRow1, r.client)

	// The second wait gives the slot a whole turn in which it could move on.
	r.awaitTier(kafka.InvalidatorGroup)
	r.awaitTier(kafka.InvalidatorGroup)
	r.Check(r.invalidator.Kill())
	allow()
	if r.primary.Value("kv:1") != "" || r.journalHas("kv:1") {
		t.Fatal("the schedule did not happen: want the key cleared, and not in the journal")
	}

	r.restartAndCatchUp()
	r.want(r.client, "kv:1", "new")
	if r.replica.Value("kv:2") != "old" {
		t.Error("the replica has lost a key that did not change")
	}
}

func TestScheduleKilledAfterAJournalEntryAndBeforeItsClear(t *testing.T) {
	r := newReplicatedRig(t)
	clearing := r.primary.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(changeRow1)
	clearing.Await(1)
	r.Await("the key to be in the journal", func() bool { return r.journalHas("kv:1") })
	r.Check(r.invalidator.Kill())
	clearing.Discard()
	if r.primary.Value("kv:1") != "old" {
		t.Fatal("the schedule did not happen: the key has been cleared")
	}

	r.restartAndCatchUp()
	r.want(r.client, "kv:1", "new")
}

func TestScheduleJournalEnd(t *testing.T) {
	r := newReplicatedRig(t)
	r.refuseJournal()
	r.commit(changeRow1, r.client)
	r.promote()

	r.Await("the replica to be trusted", func() bool {
		return r.Count("stoker_shard_catch_ups_total")+r.Count("stoker_shard_repairs_total") > 0
	})
	r.sync(r.client)
	r.want(r.client, "kv:1", "new")
}

func TestTheSlotLeavesAGapInTheJournalBeforeItHoldsTooMuch(t *testing.T) {
	r := newReplicatedRig(t)
	r.want(r.client, "near:1", "old")
	allow := r.refuseJournal()
	r.commit(changeRow1, r.client)

	// With no admin service, nothing drops the slot when the other tests' WAL takes it past the limit.
	r.Check(r.Stop(stack.Admin))
	r.Exec(r.Control.SQL(`
		INSERT INTO stoker.configs SELECT 2, body || '{"max_wal_held_bytes": 2}', '[]' FROM stoker.configs WHERE version = 1;
		INSERT INTO stoker.configs SELECT 3, body, '[]' FROM stoker.configs WHERE version = 1`))
	useConfig := func(version int) {
		r.Exec(r.Control.SQL(`INSERT INTO stoker.rings
			SELECT (jsonb_populate_record(r, jsonb_build_object('epoch', epoch + 1, 'config', $1::int))).*
			FROM stoker.rings r ORDER BY epoch DESC LIMIT 1`), version)
	}
	useConfig(2)
	r.awaitSlot()
	if owes := r.standing("journal").Owes; len(owes) != 3 {
		t.Fatalf("the journal owes %v, want a flush of each family", owes)
	}
	r.Check(r.invalidator.Kill())
	useConfig(3)
	allow()

	r.restartAndCatchUp()
	r.want(r.client, "kv:1", "new")
	if r.journalHas("kv:1") {
		t.Error("the schedule did not happen: the slot has sent the change again")
	}
}

func TestScheduleKilledWhileAShardsClearsAreSetAside(t *testing.T) {
	withAndWithoutKafka(t, func(r rig) {
		healthy := r.Shard("s0")
		slow := r.GatedShard("s1")
		const settings = "audit: {rate: 0}\nwarmup: {prefill: false}\nfailover: {after: 0}" + kvFamilies
		invalidator := r.setUpApart(kvTable, settings, healthy, slow)
		client := r.Client()
		keys := keysOf("kv:", 100)
		r.readAll(client, keys)
		key := keys[slices.IndexFunc(keys, func(key string) bool { return slow.Value(key) != "" })]
		untouched := keys[slices.IndexFunc(keys, func(key string) bool { return healthy.Value(key) != "" })]

		clearing := slow.Gate.Block(redisgate.Is("clear", key))
		r.Exec(`UPDATE kv SET value = 'new' WHERE id = $1::text::int`, strings.TrimPrefix(key, "kv:"))
		clearing.Await(1)
		r.awaitSlot()
		r.Check(invalidator.Kill())
		clearing.Discard()
		if slow.Value(key) != "old" {
			r.T.Fatal("the schedule did not happen: the key has been cleared")
		}

		// A new epoch that moves nothing must not spread the debt to the other shard.
		r.Apply("hot_keys: {rate: 7}\n" + settings)
		r.Run(stack.Invalidator)
		r.sync(client)
		r.want(client, key, "new")
		r.wantHits(client, untouched, "old")
	})
}

func TestScheduleHandOver(t *testing.T) {
	r, shard := start(t, kvTable, viaKafka+quiet)
	client := r.Client()
	r.sync(client)
	r.want(client, "kv:1", "old", "kv:2", "old")

	clearing := shard.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(changeRow1)
	clearing.Await(1)
	r.awaitSlot()
	r.Apply(quiet)
	r.Await("the route to be direct", func() bool { return r.standing(kafka.InvalidatorGroup).Through > 0 })

	// Capture is free, so a barrier that it passed on would arrive in milliseconds.
	ctx, cancel := context.WithTimeout(r.Ctx(), 2*time.Second)
	defer cancel()
	if err := client.Sync(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("Sync returned %v while a clear was still in Kafka, and kv:1 is %q", err, r.read(client, "kv:1"))
	}

	clearing.Release()
	r.sync(client)
	r.want(client, "kv:1", "new")
	r.wantHits(client, "kv:2", "old")
}

// The test stands in for a process that freezes with the slot, and thaws once another has recorded a debt.
func TestScheduleOneAccount(t *testing.T) {
	r, shard := start(t, kvTable, "audit: {rate: 0}\nwarmup: {prefill: false}\nfailover: {after: 0}"+kvFamilies)
	client := r.Client()
	r.want(client, "kv:1", "old")
	r.Check(r.Stop(stack.Invalidator))
	frozen, debtFree, err := replication.BeginSession(r.Ctx(), r.Control)
	r.Check(err)

	r.Run(stack.Invalidator)
	r.sync(client)
	r.want(client, "kv:1", "old")
	clearing := shard.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(changeRow1)
	r.awaitSlot()
	r.Check(r.Stop(stack.Invalidator))
	clearing.Discard()

	for tier := range debtFree.Tiers {
		debtFree.Tiers[tier] = direct.Standing{}
	}
	thawed := frozen.SaveAccount(r.Ctx(), debtFree)
	r.Run(stack.Invalidator)
	r.sync(client)
	r.want(client, "kv:1", "new")
	wantError(t, thawed, "another process")
}

func TestDebtsFollowADeploymentOntoKafka(t *testing.T) {
	const settings = "audit: {rate: 0}\nwarmup: {prefill: false}\nfailover: {after: 0}" + kvFamilies
	r, shard := start(t, kvTable, settings)
	client := r.Client()
	r.want(client, "kv:1", "old")

	clearing := shard.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(changeRow1)
	r.awaitSlot()
	r.Check(r.Stop(stack.Invalidator))
	clearing.Discard()

	r.Apply(viaKafka + settings)
	r.Run(stack.Invalidator)
	r.sync(client)
	r.want(client, "kv:1", "new")
}

// A CDN that is down keeps the slot before a family's removal, whose keys have since become plain keys.
func TestAReplayForALateTierLeavesTheShardsAlone(t *testing.T) {
	for route, setting := range map[string]string{"direct": "", "via Kafka": viaKafka} {
		t.Run(route, func(t *testing.T) {
			r := bare(t, testenv.Options{})
			r.Env.CDNToken = "secret"
			cdn := &hook{}
			server := httptest.NewServer(cdn)
			t.Cleanup(server.Close)
			kept := fmt.Sprintf(`cdn: {provider: webhook, endpoints: [%q], repeat_after: 1h}
audit: {rate: 0}
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, cdn: {tags: [kv-<id>]}}`, server.URL)
			shard := r.Shard("s0")
			r.setUp(kvTable, kept+"\n  - {name: gone, key: 'gone:<id>', table: kv}", shard)
			client := r.Client()
			r.Apply(kept)
			r.sync(client)
			r.Dial(r.Proxy()).Want("SET gone:1 plain", "+OK")
			r.want(client, "kv:1", "old", "kv:2", "old")
			r.awaitTier(kafka.InvalidatorGroup)

			r.Check(r.Stop(stack.Invalidator))
			r.Exec(changeRow1)
			r.Apply(setting + kept)
			r.Run(stack.Invalidator)
			r.sync(client)
			r.want(client, "kv:1", "new")
			r.wantHits(client, "kv:2", "old")
			if shard.Value("gone:1") != "plain" {
				t.Error("the removal has been repeated, and has taken a plain key")
			}
		})
	}
}
