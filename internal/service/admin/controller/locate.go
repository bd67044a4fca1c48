package controller

import (
	"context"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Location is where a key lies.
type Location struct {
	Shard    string `json:"shard"`
	Addr     string `json:"addr"`
	Key      string `json:"key"` // in its one spelling
	Position uint32 `json:"position"`
	Family   string `json:"family,omitempty"`
	// Other is the second holder while the key's range moves.
	Other *topology.Node `json:"other_holder,omitempty"`
	Epoch int64          `json:"epoch"`
	// In a Redis Cluster, Addr is the master that has this slot.
	Slot *int `json:"slot,omitempty"`
}

// Locate places any key, of a family or not.
func (c *Controller) Locate(ctx context.Context, key string) (Location, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return Location{}, err
	}
	if state.Empty() {
		return Location{}, move.Refuse("there are no shards yet: run `admin shard add ID HOST:PORT`")
	}
	l := Location{Key: key, Epoch: state.Epoch}
	if f, canonical, err := state.Config.Families.Resolve(key); err == nil {
		l.Family, l.Key = f.Name, canonical
	}
	n := state.Holder(state.Serving(), l.Key)
	l.Shard, l.Addr, l.Position = n.ID, n.Addr, state.Target.Ring.Position(l.Key)
	if state.Moving(l.Key) {
		l.Other = new(state.Holder(topology.Source+topology.Target-state.Serving(), l.Key))
	}
	if topology.ParseAddress(n.Addr).Cluster {
		l.Slot = new(shards.Slot(l.Key))
		l.Addr, err = c.fleet.Master(ctx, state.Layout, n, l.Key)
	}
	return l, err
}
