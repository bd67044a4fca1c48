package invalidation

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
)

// Debt is an OwedFlush in a form that Postgres can keep. It stands for work that a process might not live to finish.
type Debt struct {
	Flush
	// Shards has the addresses of the shards that owe the flush in Epoch. If it is empty, or keys may have
	// been copied since that epoch, all do.
	Shards []string `json:"shards,omitempty"`
	Epoch  int64    `json:"epoch,omitempty"`
}

// Debts returns flushes that cover all of the work. Its keys become a flush of their families on their holders.
func (w Work) Debts(state *deployment.State) []Debt {
	owed := Work{Flushes: slices.Clone(w.Flushes)}

	keysByFamily := map[Flush][]string{}
	var inOrder []Flush
	for _, key := range w.Keys {
		f, _ := state.Config.Families.Of(key)
		if f == nil {
			continue // its family has been removed, which has a flush of its own
		}
		flush := Flush{Family: f.Name, Reason: ReasonBacklog}
		if keysByFamily[flush] == nil {
			inOrder = append(inOrder, flush)
		}
		keysByFamily[flush] = append(keysByFamily[flush], key)
	}
	for _, flush := range inOrder {
		holders := distinct(Work{Keys: keysByFamily[flush]}, state.Layout)
		owed.addFlush(stillOwed(flush, state.Layout, holders))
	}

	var debts []Debt
	for _, flush := range owed.Flushes {
		debt := Debt{Flush: flush.Flush, Epoch: state.Epoch}
		for _, node := range flush.OwedBy(state.Layout) {
			debt.Shards = append(debt.Shards, node.Addr)
		}
		if len(debt.Shards) > 0 {
			debts = append(debts, debt)
		}
	}
	return debts
}

// distinct lists each shard that work concerns once.
func distinct(work Work, layout *topology.Layout) []topology.Node {
	var nodes []topology.Node
	for node := range work.Shards(layout) {
		if !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Paying returns the work that pays debts of the layout's incarnation.
func Paying(debts []Debt, layout *topology.Layout) Work {
	var work Work
	for _, debt := range debts {
		owed := OwedFlush{Flush: debt.Flush}
		if len(debt.Shards) > 0 && (debt.Epoch == layout.Epoch || layout.NoCopySince(debt.Epoch)) {
			owed.layout = layout
			owed.owedBy = slices.DeleteFunc(layout.Nodes(), func(n topology.Node) bool { return !slices.Contains(debt.Shards, n.Addr) })
		}
		work.addFlush(owed)
	}
	return work
}

// OwedByAll returns debts that every shard owes.
func OwedByAll(flushes []Flush) []Debt {
	var debts []Debt
	for _, flush := range flushes {
		debts = append(debts, Debt{Flush: flush})
	}
	return debts
}
