package warming

import (
	"errors"
	"fmt"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/pkg/events"
)

// ErrNoSuch is the error for an event that names a shard or an epoch that does not exist.
var ErrNoSuch = errors.New("there is no such")

// Request is the part of the ring that an event asks to have warmed.
type Request struct {
	Epoch int64
	// Shards names those whose ranges to warm. If it is nil, the request is for the ranges that moved at Epoch.
	Shards []string
}

// AsksForWarmup reports whether e should have a job. An eviction alert with an id, such as Stoker
// sends, is only for whoever watches the topic. One without an id asks for its shard to be warmed.
func AsksForWarmup(e events.Admin) bool {
	return e.ID == "" || e.Type != events.EvictionAlert
}

// RequestOf returns what an event that has no job yet asks for. Such an event is from another
// producer, since Stoker stores its own jobs before it sends their events.
func RequestOf(e events.Admin, state *deployment.State) (Request, error) {
	if e.Epoch > state.Epoch {
		return Request{}, fmt.Errorf("%w epoch as %d", ErrNoSuch, e.Epoch)
	}

	namesARingChange := e.Epoch > 0 && e.Type != events.WarmupRequested
	if namesARingChange {
		return Request{Epoch: e.Epoch}, nil
	}

	if !state.Target.Ring.Has(e.ShardID) {
		return Request{}, fmt.Errorf("%w shard as %q in the ring", ErrNoSuch, e.ShardID)
	}
	return Request{Epoch: state.Epoch, Shards: []string{e.ShardID}}, nil
}
