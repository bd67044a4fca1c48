package test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// The barrier of a Sync follows work that the shard has not done, and must not overtake it.
func TestScheduleWatermarkAfterClears(t *testing.T) {
	cases := map[string]struct {
		blocked func(redisgate.Command) bool
		change  string
		want    string
	}{
		"clear": {blocked: redisgate.Is("clear", "kv:1"), change: `UPDATE kv SET value = 'new' WHERE id = 1`, want: "new"},
		"flush": {blocked: redisgate.Is("scan"), change: `TRUNCATE kv`, want: absent},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			r := bare(t, testenv.Options{})
			shard := r.GatedShard("s0")
			r.setUp(kvTable, quiet, shard)
			client := r.Client()
			r.sync(client)
			r.want(client, "kv:1", "old")

			block := shard.Gate.Block(c.blocked)
			r.Exec(c.change)
			block.Await(1)
			r.Await("the work to be set aside", func() bool { return r.Count("stoker_invalidation_backlog") > 0 })

			// The lane is free again, so a barrier that it passed on would arrive in milliseconds.
			ctx, cancel := context.WithTimeout(r.Ctx(), 2*time.Second)
			defer cancel()
			err := client.Sync(ctx)
			if !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("Sync returned %v while the work was set aside, and kv:1 is %q", err, r.read(client, "kv:1"))
			}

			block.Release()
			r.sync(client)
			r.want(client, "kv:1", c.want)
		})
	}
}

// The ring changes while the invalidator's clear is on its way to the previous holder. The gate
// fixes that order, however soon the invalidator would otherwise have heard of the new ring.
func TestScheduleRecheckEpochDuringAClear(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	alone := r.State()
	r.Do(add(r.s1))
	r.sync(r.client)
	r.Check(r.Stop(stack.Admin))

	// The next ring forces s1 out. A reader that has it leases the key on s0, and reads the old row.
	next := *alone.Layout
	next.Epoch = r.State().Epoch + 1
	reader := r.lease(alone.With(next)).readPostgres()

	clearOnS1 := r.s1.Gate.Block(redisgate.Is("clear", r.key))
	cleared := r.Count("stoker_invalidated_keys_total")
	r.write()
	clearOnS1.Await(1)

	// Only now can the invalidator find that ring in Postgres.
	r.Exec(r.Control.SQL(`INSERT INTO stoker.rings
		SELECT (jsonb_populate_record(r, jsonb_build_object('epoch', $1::bigint))).*
		FROM stoker.rings r WHERE epoch = $2`), next.Epoch, alone.Epoch)
	clearOnS1.Release()
	r.Await("the clear to count as done", func() bool { return r.Count("stoker_invalidated_keys_total") > cleared })

	reader.store()
	r.wantFresh()
}
