package warm

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Tally is the outcome of a batch.
type Tally struct {
	Leased, Stored, Failed int
	Slowest                time.Duration // of its queries
	Problem                string        // why keys failed
	Err                    error         // why the batch should be tried again
}

func (t *Tally) note(err error) {
	switch {
	case err == nil || errors.Is(err, shards.ErrLeaseLost): // a write or a reader overtook it
	case Permanent(err):
		t.Failed, t.Problem = t.Failed+1, err.Error()
	case t.Err == nil:
		t.Err = err
	}
}

// Permanent reports whether trying again would fail again, or do harm: the fault
// is in the user's query or data, the query is too slow, or the shard is full.
func Permanent(err error) bool {
	return errors.Is(err, origin.ErrManyRows) || errors.Is(err, shards.ErrFull) ||
		control.HasCode(err, "0A", "21", "22", "25", "2F", "38", "39", "42", "54", "57014", "P0")
}

// Prefill puts the keys that are missing on one side. It loads them from
// db, or copies them from their source if db is nil or cannot load the family.
func Prefill(ctx context.Context, fleet *shards.Fleet, state *deployment.State, side topology.Side, db *origin.Origin, keys []string) (t Tally) {
	byFamily := map[*family.Family][]string{}
	for _, key := range keys {
		f, canonical, err := state.Config.Families.Resolve(key)
		if err == nil && canonical == key && state.Cacheable(f) && (db != nil && f.Load != "" || state.Config.Warmup.Copy && state.Moving(key)) {
			byFamily[f] = append(byFamily[f], key)
		}
	}
	for f, keys := range byFamily {
		leased := fill.Leased{Layout: state.Layout, Side: side, Token: shards.NewYieldingToken(), Family: f, Copy: db == nil || f.Load == ""}
		if !leased.Copy {
			leased.Load = func(ctx context.Context, keys []string) []keystate.Entry {
				began := time.Now()
				defer func() { t.Slowest = max(t.Slowest, time.Since(began)) }()
				return db.Load(ctx, f, keys)
			}
		}
		keys = slices.Compact(slices.Sorted(slices.Values(keys)))
		for _, err := range leased.Take(ctx, fleet, keys) {
			t.note(err)
		}
		t.Leased += len(leased.Keys)
		for _, r := range leased.Finish(ctx, fleet) {
			if t.note(cmp.Or(r.Err, r.StoreErr)); r.Stored {
				t.Stored++
			}
		}
	}
	return t
}
