package warm

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	keepBatch = 500
	// rankEvery is how often a family's hottest keys are listed again.
	rankEvery = 30 * time.Second
)

// Keeper keeps the hottest keys of the families that have keep_warm cached, with one query at a time.
type Keeper struct {
	DB     *control.DB
	Fleet  *shards.Fleet
	Origin *origin.Origin

	version int64
	lists   map[string]ranking
}

type ranking struct {
	keys []string
	at   time.Time
}

// Keep loads the keys that are missing or near their end. It returns when it should run again.
func (k *Keeper) Keep(ctx context.Context, state *deployment.State) (pause time.Duration, err error) {
	if k.lists == nil || k.version != state.ConfigVersion {
		k.version, k.lists = state.ConfigVersion, map[string]ranking{}
	}
	pause = time.Second
	for _, f := range state.Config.Families.All() {
		if f.KeepWarm == 0 || !state.Cacheable(f) {
			continue
		}
		pause = min(pause, max(f.RenewalWindow()/2, 50*time.Millisecond))
		if time.Since(k.lists[f.Name].at) > rankEvery {
			keys, failed := k.rank(ctx, state, f)
			k.lists[f.Name], err = ranking{keys, time.Now()}, errors.Join(err, failed)
		}
		for keys := range slices.Chunk(k.lists[f.Name].keys, keepBatch) {
			fill.Renew(ctx, k.Fleet, state.Layout, f, keys, func(keys []string) []keystate.Entry { return k.Origin.Load(ctx, f, keys) })
			var missing []string
			for i, e := range k.Fleet.Get(ctx, state.Layout, keys) {
				if e.State == keystate.Missing && e.Err == nil {
					missing = append(missing, keys[i])
				}
			}
			Prefill(ctx, k.Fleet, state, state.Serving(), k.Origin, missing)
		}
	}
	return pause, err
}

var errEnough = errors.New("enough keys")

// rank takes the family's hot query first, and then the keys that clients have read.
func (k *Keeper) rank(ctx context.Context, state *deployment.State, f *family.Family) (keys []string, err error) {
	listed := map[string]bool{}
	add := func(key string) error {
		if len(keys) == f.KeepWarm {
			return errEnough
		}
		if !listed[key] {
			keys, listed[key] = append(keys, key), true
		}
		return nil
	}
	if f.Hot != "" {
		if err = k.Origin.Hot(ctx, f, add); errors.Is(err, errEnough) {
			return keys, nil
		}
	}
	read, failed := hotkeys.Top(ctx, k.DB.Conn, f.Pattern.Prefix(), f.KeepWarm, func(key string) bool {
		owner, _ := state.Config.Families.Of(key)
		return owner == f
	})
	for _, key := range read {
		_ = add(key)
	}
	return keys, errors.Join(err, failed)
}
