package invalidation

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

// Outcome is the result of one try at some Work. The caller adds to Failed as its calls return,
// and then has LeaveKeys and LeaveFlush work out what is Left.
type Outcome struct {
	// State is the epoch that the try ran under. It is nil if Postgres could not say afterwards
	// whether that was still the present one. All of the work is then Left.
	State *deployment.State
	// Skipped has the shards that were not called, because they had failed before.
	Skipped []topology.Node
	// Failed has the shards that failed in this try.
	Failed []topology.Node
	// Left is what must be tried again.
	Left Work
}

// Missed returns the shards that the try did not reach, for either reason.
func (o *Outcome) Missed() []topology.Node { return slices.Concat(o.Skipped, o.Failed) }

// LeaveKeys follows a clear of keys. A key is left unless both holders of each of its places were reached.
func (o *Outcome) LeaveKeys(keys []string) {
	missed := o.Missed()
	if len(missed) == 0 {
		return
	}
	wasMissed := func(place string) bool {
		source := o.State.Holder(topology.Source, place)
		target := o.State.Holder(topology.Target, place)
		return slices.Contains(missed, source) || slices.Contains(missed, target)
	}
	for i, key := range keys {
		if slices.ContainsFunc(o.State.Places(keys[i:i+1]), wasMissed) {
			o.Left.Keys = append(o.Left.Keys, key)
		}
	}
}

// Spared returns the shards that a flush passes over: those that do not owe it, and those that
// this try has missed so far.
func (o *Outcome) Spared(flush OwedFlush) []topology.Node {
	paid := without(o.State.Nodes(), flush.OwedBy(o.State.Layout))
	return slices.Concat(paid, o.Missed())
}

// LeaveFlush follows a flush. The shards that it missed still owe it, and so do their targets.
func (o *Outcome) LeaveFlush(flush OwedFlush) {
	missed := o.Missed()
	var unpaid []topology.Node
	for _, node := range flush.OwedBy(o.State.Layout) {
		if slices.Contains(missed, node) {
			unpaid = append(unpaid, node)
		}
	}
	if len(unpaid) > 0 {
		o.Left.Flushes = append(o.Left.Flushes, stillOwed(flush.Flush, o.State.Layout, unpaid))
	}
}

// Shrink bounds what is Left for shards that keep failing. It drops repeated keys. If limit keys
// or more remain, those shards owe a flush of the keys' families in place of the keys.
func (o *Outcome) Shrink(limit int) {
	o.Left.Keys = slices.Compact(slices.Sorted(slices.Values(o.Left.Keys)))
	if len(o.Left.Keys) < limit || o.State == nil {
		return
	}

	families := familiesOf(o.Left.Keys, o.State.Config.Families)
	o.Left.Keys = nil
	for _, f := range families {
		o.Left.addFlush(stillOwed(FlushOf(f, ReasonBacklog), o.State.Layout, o.Missed()))
	}
}

// familiesOf lists each family of the keys once. A key of no family belonged to one that has been
// removed, and the removal has a flush of its own.
func familiesOf(keys []string, families family.Set) []*family.Family {
	var found []*family.Family
	seen := map[*family.Family]bool{}
	for _, key := range keys {
		f, _, err := families.Resolve(key)
		if err == nil && !seen[f] {
			seen[f] = true
			found = append(found, f)
		}
	}
	return found
}

// stillOwed returns a flush that the unpaid shards owe. So does each shard to which one of them is
// moving a range, since it can copy an old value for as long as its source has one.
func stillOwed(flush Flush, layout *topology.Layout, unpaid []topology.Node) OwedFlush {
	owedBy := slices.Clone(unpaid)
	for _, move := range topology.Moves(layout.Source, layout.Target) {
		source := layout.Source.Node(move.From)
		target := layout.Target.Node(move.To)
		if slices.Contains(unpaid, source) && !slices.Contains(owedBy, target) {
			owedBy = append(owedBy, target)
		}
	}
	return OwedFlush{Flush: flush, layout: layout, owedBy: owedBy}
}
