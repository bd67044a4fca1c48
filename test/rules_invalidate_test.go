package test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/testenv"
)

// The barrier of a Sync follows work that the shard has not done, and must not overtake it.
func TestScheduleWatermarkAfterClears(t *testing.T) {
	cases := map[string]struct {
		blocked func(testenv.Command) bool
		change  string
		want    string
	}{
		"clear": {blocked: testenv.Is("clear", "kv:1"), change: `UPDATE kv SET value = 'new' WHERE id = 1`, want: "new"},
		"flush": {blocked: testenv.Is("scan"), change: `TRUNCATE kv`, want: absent},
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
