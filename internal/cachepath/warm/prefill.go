package warm

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/leases"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Prefill fills the keys that are missing on one side. It loads them from db, or copies
// them from their source if db is nil or if only the application can load their family.
func Prefill(
	ctx context.Context, fleet *shards.Fleet, state *deployment.State, side topology.Side, db *origin.Origin, keys []string,
) warming.Tally {
	var tally warming.Tally
	for f, group := range warming.Fillable(state, keys, db != nil) {
		leased := fill.Leased{Layout: state.Layout, Side: side, Token: leases.NewYieldingToken(), Family: f, Copy: group.Copy}
		if !group.Copy {
			leased.Load = func(ctx context.Context, keys []string) []keystate.Entry {
				began := time.Now()
				entries := db.Load(ctx, f, keys)
				tally.Slowest = max(tally.Slowest, time.Since(began))
				return entries
			}
		}

		refusals := leased.Take(ctx, fleet, group.Keys)
		for _, err := range refusals {
			tally.Note(FaultOf(err), err)
		}
		tally.Leased += len(leased.Keys)

		results := leased.Finish(ctx, fleet)
		for _, result := range results {
			err := cmp.Or(result.Err, result.StoreErr)
			tally.Note(FaultOf(err), err)
			if result.Stored {
				tally.Stored++
			}
		}
	}
	return tally
}

// permanentCodes begin the SQLSTATEs that blame the user's query or data, and not the server.
var permanentCodes = []string{
	"0A",    // a feature that is not supported
	"21",    // a subquery with too many rows
	"22",    // bad data, such as a division by zero
	"25",    // a write in a read-only transaction
	"2F",    // an error in an SQL function
	"38",    // an error in an external function
	"39",    // an error in calling one
	"42",    // bad syntax, or a missing table or privilege
	"54",    // a statement that is too complex
	"57014", // a query that ran out of time
	"P0",    // an error raised in PL/pgSQL
}

// FaultOf says what an error means for a warm-up. A fault is permanent if trying again would fail again
// or do harm: the user's query or data is wrong, the query is too slow, or the shard is full.
func FaultOf(err error) warming.Fault {
	switch {
	case err == nil, errors.Is(err, shardconn.ErrLeaseLost):
		return warming.Harmless
	case errors.Is(err, origin.ErrManyRows), errors.Is(err, shardconn.ErrFull), control.HasCode(err, permanentCodes...):
		return warming.Permanent
	default:
		return warming.Passing
	}
}
