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
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// keepBatch is the most keys that a Keeper loads with one query.
const keepBatch = 500

// Keeper keeps the hottest keys cached, for the families that have keep_warm.
// It runs one query at a time, and is not safe for concurrent use.
type Keeper struct {
	DB     *control.DB
	Fleet  *shards.Fleet
	Origin *origin.Origin

	configVersion int64             // that the rankings were made under
	rankings      map[string]ranked // by family
}

// ranked is the hottest keys of a family, and when they were listed.
type ranked struct {
	keys []string
	at   time.Time
}

// Keep loads the keys that are missing or near their end, and returns when it should run again.
// Its error is that of ranking: a key that could not be loaded is left for the next round.
func (k *Keeper) Keep(ctx context.Context, state *deployment.State) (pause time.Duration, err error) {
	if k.rankings == nil || k.configVersion != state.ConfigVersion {
		k.configVersion = state.ConfigVersion
		k.rankings = map[string]ranked{}
	}

	families, pause := warming.KeptWarm(state)
	for _, f := range families {
		if warming.RankingDue(k.rankings[f.Name].at, time.Now()) {
			// Even a ranking that failed is kept, so that a faulty query is not run in every round.
			keys, rankErr := k.rank(ctx, state, f)
			k.rankings[f.Name] = ranked{keys: keys, at: time.Now()}
			err = errors.Join(err, rankErr)
		}
		var copies []string
		for _, key := range k.rankings[f.Name].keys {
			copies = append(copies, f.AllCopies(key)...)
		}
		for keys := range slices.Chunk(copies, keepBatch) {
			k.keepCached(ctx, state, f, keys)
		}
	}
	return pause, err
}

// keepCached renews those of keys that are near their end, and fills those that are missing.
func (k *Keeper) keepCached(ctx context.Context, state *deployment.State, f *family.Family, keys []string) {
	load := func(keys []string) []keystate.Entry { return k.Origin.Load(ctx, f, keys) }
	fill.Renew(ctx, k.Fleet, state.Layout, f, keys, load)

	var missing []string
	for i, entry := range k.Fleet.Get(ctx, state.Layout, keys) {
		if entry.State == keystate.Missing && entry.Err == nil {
			missing = append(missing, keys[i])
		}
	}
	Prefill(ctx, k.Fleet, state, state.Serving(), k.Origin, missing)
}

// errEnough stops a hot query once the ranking is full.
var errEnough = errors.New("enough keys")

// rank lists the keys of the family's hot query first, and then those that clients have read most.
// If one of the two fails, it still returns what it has.
func (k *Keeper) rank(ctx context.Context, state *deployment.State, fam *family.Family) ([]string, error) {
	ranking := warming.NewRanking(fam.KeepWarm)

	var queryErr error
	if fam.Hot != "" {
		queryErr = k.Origin.Hot(ctx, fam, func(key string) error {
			if !ranking.Add(key) {
				return errEnough
			}
			return nil
		})
		if errors.Is(queryErr, errEnough) {
			return ranking.Keys, nil
		}
	}

	// Another family may have keys that begin with the same prefix.
	ofFamily := func(key string) bool {
		owner, _ := state.Config.Families.Of(key)
		return owner == fam && family.Original(key) == key
	}
	recorded, recordedErr := hotkeys.Top(ctx, k.DB.Conn, fam.Pattern.Prefix(), fam.KeepWarm, ofFamily)
	for _, key := range recorded {
		ranking.Add(key)
	}
	return ranking.Keys, errors.Join(queryErr, recordedErr)
}
