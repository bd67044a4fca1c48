package compat

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/stokercache/stoker/pkg/events"
)

// upgrade is a deployment that a release sets up and today's programs take over.
type upgrade struct {
	*shop
	old       release
	config    string // the path of stoker.yaml
	plainKeys []plainKey

	// These are the release's at first, and today's after takeOver.
	admin, worker, invalidator *service
	// The released proxy runs throughout.
	oldProxy, newProxy proxyReader
	library            libraryReader
}

func TestUpgrade(t *testing.T) {
	if *record {
		return // it has no golden file
	}
	on := startServers(t)
	for _, old := range releases {
		for phase, pauseMove := range map[string]func(*upgrade){
			"warming":  (*upgrade).pauseWhileWarming,
			"draining": (*upgrade).pauseWhileDraining,
		} {
			t.Run(fmt.Sprint(old, "/", phase), func(t *testing.T) {
				t.Parallel()
				u := setUpRelease(deploy(t, on, phase+"_"+old.String()), old)
				pauseMove(u)
				unpurged := slices.Concat(u.leaveChangesInKafka(), u.leaveChangesInTheSlot())

				const progress = `SELECT coalesce(j.done, 0)::text FROM stoker.moves m LEFT JOIN stoker.jobs j ON j.id = m.job WHERE m.paused`
				before := u.column(progress)

				u.takeOver()
				u.wantPurges(unpurged)
				// The last third of the plain keys is not read, so that today's leader has some to move.
				u.wantAllWell("after the takeover", u.plainKeys[:len(u.plainKeys)*2/3])
				if after := u.column(progress); len(after) != 1 || !slices.Equal(before, after) {
					t.Errorf("while the move was paused, its keys done went from %v to %v", before, after)
				}

				u.cli(old, "move", "rate", "0")
				u.cli(old, "move", "resume", "--wait")
				u.wantAllWell("after the move", u.plainKeys)

				u.cli(old, "shard", "remove", "s0", "--wait")
				u.wantAllWell("after a further move", u.plainKeys)

				u.upgradeFormat()
				u.cli(old, "audit", "--full")
				u.wantNoFlushOrRepair()
			})
		}
	}
}

func setUpRelease(d *deployment, old release) *upgrade {
	u := &upgrade{old: old, config: d.file(d.testdata("stoker.yaml"))}
	u.admin = d.start(old, "admin")
	u.worker = d.start(old, "warmup-worker")
	u.invalidator = d.start(old, "invalidator")
	d.cli(old, "shard", "add", "s0", d.newShard("s0"), "s1", d.newShard("s1"), "--wait")
	d.cli(old, "apply", "-f", u.config)
	d.awaitActiveFamilies()

	u.oldProxy = proxyReader{d.start(old, "proxy"), "the released proxy"}
	u.shop = openShop(d, old, u.oldProxy)
	u.plainKeys = u.oldProxy.writePlainKeys()
	d.await("the keys to be recorded as hot", func() bool { return d.holds(`SELECT count(*) >= 500 FROM stoker.hot_keys`) })
	return u
}

func (u *upgrade) pauseWhileWarming() {
	// At this rate the warm-up would take longer than the test's patience.
	u.cli(u.old, "shard", "add", "s2", u.newShard("s2"), "--rate", "2")
	u.await("the first keys to be warm", func() bool {
		return u.holds(`SELECT stored > 1 FROM stoker.jobs ORDER BY id DESC LIMIT 1`)
	})
	u.cli(u.old, "move", "pause")
	u.await("the batches in hand", func() bool { return u.holds(`SELECT count(*) = 0 FROM stoker.claims`) })

	if !u.holds(`SELECT m.state = 'warming' AND m.paused AND j.stored > 0 AND j.done < j.total
		FROM stoker.moves m JOIN stoker.jobs j ON j.id = m.job WHERE m.finished_at IS NULL`) {
		u.t.Fatalf("the move is not half warm:\n%s", u.cli(u.old, "status"))
	}
}

func (u *upgrade) pauseWhileDraining() {
	// A leader that may not scan the old owners stays at the beginning of the drain.
	allowScans := u.forbid("scan")
	u.cli(u.old, "shard", "add", "s2", u.newShard("s2"))
	u.awaitPhase("draining")
	u.cli(u.old, "move", "pause")
	allowScans()

	u.oldProxy.sync()
	u.oldProxy.wantPlainKeys("before the takeover", u.plainKeys[:len(u.plainKeys)/3])

	// Those reads have moved their keys. Of the last third, those that belong on s2 must not be there yet.
	moved, left := u.countOn("s2", u.plainKeys), 0
	for _, plain := range u.plainKeys[len(u.plainKeys)*2/3:] {
		_, location, err := u.admin.call(u.ctx(), "GET", "/v1/location?key="+plain.key, "")
		check(u.t, err)
		if strings.Contains(location, `"shard":"s2"`) && u.countOn("s2", []plainKey{plain}) == 0 {
			left++
		}
	}
	if moved == 0 || left == 0 || !u.holds(`SELECT state = 'draining' AND paused FROM stoker.moves WHERE finished_at IS NULL`) {
		u.t.Fatalf("the move is not half drained (%d plain keys moved, %d left):\n%s", moved, left, u.cli(u.old, "status"))
	}
}

// forbid has every shard refuse a command, or a category of them, until allow is called.
func (u *upgrade) forbid(commands string) (allow func()) {
	setRule := func(rule string) {
		for _, shard := range u.shards {
			check(u.t, shard.Do(u.ctx(), "ACL", "SETUSER", "default", rule).Err())
		}
	}
	setRule("-" + commands)
	return func() { setRule("+" + commands) }
}

// leaveChangesInKafka stops the release's services with a revision captured, but not applied.
func (u *upgrade) leaveChangesInKafka() (changedRows []int) {
	check(u.t, u.admin.Stop())
	check(u.t, u.worker.Stop())
	topic := u.readTopics(u.topic("cache-invalidations"))

	allowClears := u.forbid("@scripting")
	changedRows = u.revise()
	committed := u.column(`SELECT pg_current_wal_insert_lsn()::text`)[0]
	u.await("the slot to let the revision go", func() bool {
		const passed = `SELECT confirmed_flush_lsn >= $2::text::pg_lsn FROM pg_replication_slots WHERE slot_name = $1`
		return u.holds(passed, u.schema(), committed)
	})
	u.await("the revision to be in Kafka", func() bool { return u.clearsEveryFamily(topic.all(), changedRows[0]) })
	check(u.t, u.invalidator.Stop())
	allowClears()

	u.wantStillCached(changedRows)
	return changedRows
}

func (u *upgrade) clearsEveryFamily(records []*kgo.Record, row int) bool {
	cleared := map[string]bool{}
	for _, record := range records {
		message, err := events.DecodeInvalidation(record.Value)
		check(u.t, err)
		for _, key := range message.Keys {
			cleared[key] = true
		}
	}
	return !slices.ContainsFunc(families, func(fam family) bool { return fam.name != flushedFamily && !cleared[fam.key(row)] })
}

// leaveChangesInTheSlot commits a revision while no invalidator runs.
func (u *upgrade) leaveChangesInTheSlot() (changedRows []int) {
	changedRows = u.revise()
	u.wantStillCached(changedRows)
	return changedRows
}

// wantStillCached makes sure that today's programs are left something stale to clear.
func (u *upgrade) wantStillCached(changedRows []int) {
	u.t.Helper()
	for _, fam := range families {
		for _, row := range changedRows {
			key := fam.key(row)
			if got := u.oldProxy.get(key); got != u.first[key] {
				u.t.Fatalf("with no invalidator at work, %s gives %q, want the old %q", key, got, u.first[key])
			}
		}
	}
}

func (u *upgrade) takeOver() {
	const lastEpoch = `SELECT max(epoch)::text FROM stoker.rings`
	epoch := u.column(lastEpoch)[0]
	u.cdn.take()

	u.admin = u.start(today{}, "admin")
	u.worker = u.start(today{}, "warmup-worker")
	u.invalidator = u.start(today{}, "invalidator")
	u.newProxy = proxyReader{u.start(today{}, "proxy"), "today's proxy"}
	u.library = u.openLibrary()
	u.await("today's admin to lead", func() bool { return u.admin.count("stoker_leader") == 1 })

	// A file that today's code compiles to anything else would have its families flushed.
	var applied struct {
		Changed *bool `json:"changed"`
	}
	reply := u.cli(u.old, "apply", "-f", u.config, "--json")
	check(u.t, json.Unmarshal([]byte(reply), &applied))
	if applied.Changed == nil || *applied.Changed {
		u.t.Fatalf("today's admin takes the same stoker.yaml for another: %s", reply)
	}
	if present := u.column(lastEpoch)[0]; present != epoch {
		u.t.Fatalf("the takeover raised the epoch from %s to %s", epoch, present)
	}
}

// wantAllWell checks that nothing is cold, stale or lost, both before and after one more revision.
func (u *upgrade) wantAllWell(when string, plainKeys []plainKey) {
	u.t.Helper()
	readers := []reader{u.oldProxy, u.newProxy, u.library}
	wantFresh := func(when string) {
		for _, through := range readers {
			through.sync()
			u.wantWarm(when, through)
			u.wantFresh(when, through)
		}
	}
	wantFresh(when)
	changedRows := u.revise()
	wantFresh(when + " and a write")
	u.wantPurges(changedRows)

	u.newProxy.wantPlainKeys(when, plainKeys)
	u.oldProxy.wantPlainKeys(when, plainKeys)
	u.wantProxiesToShareCounters(when)
}

func (u *upgrade) wantProxiesToShareCounters(when string) {
	u.t.Helper()
	for number := range 20 {
		key := fmt.Sprint("counter-", number)
		first, err := u.oldProxy.redis.Incr(u.ctx(), key).Result()
		check(u.t, err)
		second, err := u.newProxy.redis.Incr(u.ctx(), key).Result()
		check(u.t, err)
		if first%2 != 1 || second != first+1 {
			u.t.Fatalf("%s, the released proxy counts %s to %d, and today's then to %d", when, key, first, second)
		}
	}
}

func (u *upgrade) wantPurges(changedRows []int) {
	u.t.Helper()
	for _, row := range changedRows {
		for _, name := range []string{fmt.Sprintf(`"event-%d"`, row), fmt.Sprintf(`"https://shop.example/events/%d"`, row)} {
			u.await("the CDN to purge "+name, func() bool {
				return slices.ContainsFunc(u.cdn.all(), func(sent purge) bool { return strings.Contains(sent.body, name) })
			})
		}
	}
}

func (u *upgrade) wantNoFlushOrRepair() {
	u.t.Helper()
	byRule := false
	for _, series := range samplesIn(u.invalidator.metrics()) {
		switch {
		case series.name != "stoker_flushes_total" && series.name != "stoker_dead_letters_total":
		case series.labels["family"] == flushedFamily && series.labels["reason"] == "flush_rule":
			byRule = true
		case series.value > 0:
			u.t.Errorf("today's invalidator counts %v in %s%v", series.value, series.name, series.labels)
		}
	}
	if !byRule {
		u.t.Error("stoker_flushes_total lacks the flushes of the flush rule, so it may lack others")
	}
	for _, metric := range []string{"stoker_shard_repairs_total", "stoker_shard_catch_ups_total", "stoker_shards_forced_out_total"} {
		if count := u.admin.count(metric); count > 0 {
			u.t.Errorf("today's admin counts %v in %s", count, metric)
		}
	}
	// The flushes of that rule are followed by warm-ups.
	if !u.holds(`SELECT count(*) = 3 AND bool_and(state = 'done') FROM stoker.moves WHERE request ->> 'kind' <> 'warm'`) {
		u.t.Errorf("want three moves, all done:\n%s", u.cli(u.old, "status"))
	}
}
