package ledger

import (
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// Action is something that the Ledger allows: a Commit, a Receipt or an Announce.
// The caller carries out actions in the order in which it gets them.
type Action interface{ isAction() }

// Commit says that every message before Next is done, so that a restart need not read it again.
type Commit struct{ Next int64 }

// Receipt says that the keys and flushes of the messages before Next have been cleared.
// Receipts serve only to explain when that happened.
type Receipt struct{ Next int64 }

// Announce says which shards may be told of a barrier. Each makes its watermark from the barriers
// of all partitions.
type Announce struct {
	Barrier watermark.Barrier
	Layout  *topology.Layout
	To      []topology.Node
}

func (Commit) isAction()   {}
func (Receipt) isAction()  {}
func (Announce) isAction() {}
