package keyspace

import (
	"context"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/topology"
	storekeyspace "github.com/stokercache/stoker/internal/store/redis/keyspace"
)

// sampleKeys is how many keys of each shard a census looks at.
const sampleKeys = 500

// Census is the sum of what the shards say of themselves.
type Census struct {
	// Shards counts those that have answered, and Keys all that they have.
	Shards                int
	Keys, Evicted         int64
	UsedMemory, MaxMemory int64 // a MaxMemory of 0 is no limit
	// Policy is the eviction policy. If the shards differ, it is one under which keys can be evicted.
	Policy string
	// Databases is scaled up from a sample of each shard. It counts a family's key whatever its state, and a group as one.
	Databases [topology.Databases]Count
}

// Count is some keys, and those of them that have a time to live.
type Count struct{ Keys, Expiring int64 }

// TakeCensus asks every shard, within one time-out. Databases has only the keys that a user can see.
func TakeCensus(ctx context.Context, client *reader.Client, user *rights.User) Census {
	state := client.State()
	census := Census{Policy: "noeviction"}
	unlimited := false
	for _, sample := range client.Fleet().Keyspace.Samples(ctx, state.Layout, sampleKeys) {
		census.Shards++
		census.Keys += sample.Keys
		census.Evicted += sample.Evicted
		census.UsedMemory += sample.UsedMemory
		census.MaxMemory += sample.MaxMemory
		unlimited = unlimited || sample.MaxMemory == 0
		if sample.EvictionPolicy != "noeviction" {
			census.Policy = sample.EvictionPolicy
		}
		census.addKeys(state, user, sample)
	}
	if unlimited {
		census.MaxMemory = 0
	}
	return census
}

func (c *Census) addKeys(state *deployment.State, user *rights.User, sample storekeyspace.Sample) {
	var seen [topology.Databases]int64
	for _, name := range sample.Names {
		database, key := topology.CutDatabase(name)
		counts := !topology.IsOwn(name) && family.Original(name) == name && state.Holder(state.Serving(), name) == sample.Node
		if counts && user.Covers(key) {
			seen[database]++
		}
	}
	for database, keys := range seen {
		if !sample.Whole {
			keys = keys * sample.Keys / int64(len(sample.Names))
		}
		c.Databases[database].Keys += keys
		c.Databases[database].Expiring += min(keys, keys*sample.Expiring/max(sample.Keys, 1))
	}
}
