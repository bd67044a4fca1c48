// Package familykeys models the rules of docs/promise.md for one key, one write and two shards.
//
// The actors are the database, an invalidator, two fillers that may go by any older ring, the leader
// (which starts, cancels, rolls back and forces moves), and eviction. The promise is that once the
// write's invalidation has been acknowledged, no reader is served the value from before the write.
//
// The model leaves out a third shard, Sync, L1, the CDN, replicas and a shard's restart.
package familykeys

import "github.com/stokercache/stoker/internal/core/model"

// Rule is one rule of the protocol, under its name in docs/promise.md.
type Rule string

// The rules.
const (
	Lease               Rule = "lease"
	UniqueToken         Rule = "unique-token"
	WaitUntilVisible    Rule = "wait-until-visible"
	ClearBothHolders    Rule = "clear-both-holders"
	SourceFirst         Rule = "source-first"
	RecheckEpoch        Rule = "recheck-epoch"
	ShardFence          Rule = "shard-fence"
	ClearingRaisesEpoch Rule = "clearing-raises-epoch"
	Sweep               Rule = "sweep"
	JoinClean           Rule = "join-clean"
	// BatchGuard is only in the model, which lets a filler use a guard in place of a lease.
	// A guard keeps no other filler out, and a clear of the key ends it.
	BatchGuard Rule = "batch-guard"
)

// MaxEpochs bounds the history of rings. Four epochs give 15 million states, and five need over 16 GB.
const MaxEpochs = 8

// Check explores every history of up to epochs rings. without is the rule to leave out, or empty.
func Check(epochs int, without Rule) model.Result {
	return model.Explore(protocol{epochs: int8(min(epochs, MaxEpochs)), without: without}, state{})
}

// protocol is the model.System.
type protocol struct {
	epochs  int8
	without Rule
}

// visitor takes a next state, and the step that leads to it.
type visitor = func(state, step)

func (p protocol) follows(rule Rule) bool { return p.without != rule }

// Next lets each actor take one step.
func (p protocol) Next(now state, visit visitor) {
	databaseSteps(now, visit)
	p.invalidatorSteps(now, visit)
	p.fillerSteps(now, 0, visit)
	p.fillerSteps(now, 1, visit)
	p.cleanUpSteps(now, visit)
	p.publishSteps(now, visit)
	evictionSteps(now, visit)
}

// Wrong reports whether a reader with any ring that is still in use would get the old value too late.
func (p protocol) Wrong(now state) bool {
	for _, ring := range now.rings[now.oldestInUse : now.epoch+1] {
		if now.acknowledged && now.shards[ring.serving].value == oldValue {
			return true
		}
	}
	return false
}
