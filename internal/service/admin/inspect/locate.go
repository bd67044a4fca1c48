package inspect

import (
	"context"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
)

// Location is where a key lies.
type Location struct {
	Shard    string `json:"shard"`
	Addr     string `json:"addr"`
	Key      string `json:"key"` // in its one spelling
	Position uint32 `json:"position"`
	Family   string `json:"family,omitempty"`
	// Group names the group that the key is placed and cleared with.
	Group string `json:"group,omitempty"`
	// Together is the prefix of plain_keys.together that gives the key its position.
	Together string `json:"together,omitempty"`
	// Copies has the shard of each further copy.
	Copies []string `json:"copies,omitempty"`
	// Other is the second holder while the key's range moves.
	Other *topology.Node `json:"other_holder,omitempty"`
	Epoch int64          `json:"epoch"`
	// In a Redis Cluster, Addr is the master that has this slot.
	Slot *int `json:"slot,omitempty"`
}

// Locate places any key, of a family or not.
func (in *Inspector) Locate(ctx context.Context, key string) (Location, error) {
	state, err := in.states.Refresh(ctx)
	if err != nil {
		return Location{}, err
	}
	if state.Empty() {
		return Location{}, move.Refuse("there are no shards yet: run `admin shard add ID HOST:PORT`")
	}

	location := Location{Key: key, Epoch: state.Epoch}
	if f, canonical, err := state.Config.Families.Resolve(key); err == nil {
		location.Family = f.Name
		location.Key = canonical
		location.Group = f.GroupOf(canonical)
		for _, name := range f.AllCopies(family.Original(canonical))[1:] {
			location.Copies = append(location.Copies, state.Holder(state.Serving(), name).ID)
		}
	}
	serving := state.Holder(state.Serving(), location.Key)
	location.Shard = serving.ID
	location.Addr = serving.Addr
	location.Position = state.Position(location.Key)
	location.Together = topology.Prefixes(state.Target.Ring.Together()).Of(location.Key)
	if state.Moving(location.Key) {
		location.Other = new(state.Holder(otherSide(state.Serving()), location.Key))
	}

	if topology.ParseAddress(serving.Addr).Cluster {
		location.Slot = new(cluster.Slot(state.Place(location.Key)))
		location.Addr, err = in.fleet.Master(ctx, state.Layout, serving, state.Place(location.Key))
	}
	return location, err
}

func otherSide(side topology.Side) topology.Side {
	if side == topology.Source {
		return topology.Target
	}
	return topology.Source
}
