package test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"

	wire "github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/shards"
)

func TestAToolFillsKeysUnderLeases(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c, fleet := r.Client(), r.toolFleet()
	r.want(c, "own:1", "old")
	stored, err := fleet.Fill(r.Ctx(), []string{"own:1", "own:02", "own:2", "own:3", "own:9999"}, func(_ context.Context, _ *pgx.Conn, keys []string) (map[string][]byte, error) {
		if fmt.Sprint(keys) != "[own:2 own:3 own:9999]" {
			t.Errorf("asked to load %v", keys)
		}
		r.commit(`UPDATE kv SET value = 'new' WHERE id = 3`, c)
		return map[string][]byte{"own:2": []byte("old"), "own:3": []byte("old")}, nil
	})
	if stored != 2 || err != nil {
		t.Errorf("stored %d keys, want the two that no write overtook: %v", stored, err)
	}
	r.wantHits(c, "own:2", "old", "own:9999", absent)
	r.want(c, "own:3", "new")

	broken := func(context.Context, *pgx.Conn, []string) (map[string][]byte, error) {
		return nil, errors.New("broken")
	}
	for want, keys := range map[string][]string{
		"broken": {"own:4"}, "one at a time": {"own:4", "kv:4"}, "admin warm": {"kv:4"}, "no family": {"x"}, "must be an integer": {"own:x"}, "at most 10000": keysOf("own:", 10_001),
	} {
		_, err := fleet.Fill(r.Ctx(), keys, broken)
		wantError(t, err, want)
	}
	ctx, cancel := context.WithCancel(r.Ctx())
	_, err = fleet.Fill(ctx, []string{"own:5"}, func(ctx context.Context, _ *pgx.Conn, _ []string) (map[string][]byte, error) {
		cancel()
		return nil, ctx.Err()
	})
	wantError(t, err, "canceled")
	if n := s.Redis.Exists(r.Ctx(), "own:4", "own:5").Val(); n != 0 {
		t.Error("a load that failed has left its lease")
	}
}

func TestAFillThatTheRingOvertookLeavesNoLease(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	fleet, keys := r.toolFleet(), keysOf("own:", 1200)
	load := func(context.Context, *pgx.Conn, []string) (map[string][]byte, error) {
		r.Apply(kvFamilies + "max_staleness: 20s")
		r.sync(r.Client()) // the shard has then seen the new epoch
		return nil, nil
	}
	_, err := fleet.Fill(r.Ctx(), keys, load)
	wantError(t, err, "later ring")
	if s.Redis.Exists(r.Ctx(), keys...).Val() != 0 {
		t.Error("leases have been left behind")
	}
}

func (r rig) toolFleet() *shards.Fleet {
	fleet, err := shards.Open(r.Ctx(), r.Env.DatabaseURL, shards.Config{Name: string(r.Env.Name), Redis: new(shards.Options(wire.OptionsOf(r.Env)))})
	r.Check(err)
	r.T.Cleanup(fleet.Close)
	return fleet
}
