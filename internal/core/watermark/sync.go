package watermark

import "github.com/stokercache/stoker/internal/core/topology"

// Heard is what a client has heard from one shard over an unbroken subscription. It is zero if there is none.
type Heard struct {
	// Epoch is the highest that the shard has announced.
	Epoch int64
	// Watermark is the last that the shard has announced.
	Watermark Watermark
}

// Sync is what a call of Sync waits for. The call writes a note to the WAL, and returns once the
// note's position has come back from every shard in the client's ring.
type Sync struct {
	// Note is the position of the call's note.
	Note Position
	// Epoch and Nodes are those of the client's state, which it has read after writing the note.
	Epoch int64
	Nodes []topology.Node
}

// Behind returns the first shard that the call must still wait for, or reports that all have caught up.
func (s Sync) Behind(heardFrom func(topology.Node) Heard) (_ topology.Node, caughtUp bool) {
	for _, n := range s.Nodes {
		if !s.passedBy(heardFrom(n)) {
			return n, false
		}
	}
	return topology.Node{}, true
}

func (s Sync) passedBy(heard Heard) bool {
	// The shard knows a later ring, which may have shards that the client is not waiting for.
	if heard.Epoch > s.Epoch {
		return false
	}

	// Rule sync-own-epoch: Sync waits for its position under its own epoch from every shard. Without it: the clears
	// for a failing shard wait while the others' watermarks go on; a move copies one of its old values to another
	// shard; the failing one is forced out; the other's watermark, from before the move, vouches for the copy.
	if heard.Watermark.Epoch != s.Epoch {
		return false
	}

	return s.Note.Reached(heard.Watermark)
}
