package invalidation

import (
	"iter"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Work is keys to clear and families to flush. The zero Work is empty.
type Work struct {
	Keys    []string
	Flushes []OwedFlush
	// Oldest is when the first of the commits behind the work was made, by Postgres's clock.
	// It is zero if that is not known.
	Oldest time.Time
}

// OwedFlush is a Flush that some shards have yet to carry out.
//
// What a shard has done counts only until the next phase of a move. Keys may then be copied
// from a shard that still owed the flush, so every shard owes it again.
type OwedFlush struct {
	Flush
	layout *topology.Layout // nil until the flush has been tried
	owedBy []topology.Node  // under layout
}

// OwedBy returns the shards that need the flush under a layout. The caller must not change them.
func (f OwedFlush) OwedBy(layout *topology.Layout) []topology.Node {
	if f.layout == layout {
		return f.owedBy
	}
	if f.layout != nil && f.layout.Incarnation == layout.Incarnation && layout.NoCopySince(f.layout.Epoch) {
		return slices.DeleteFunc(slices.Clone(f.owedBy), func(node topology.Node) bool { return !layout.Has(node) })
	}
	return layout.Nodes()
}

// mergedWith returns what is owed when the same Flush is asked for again.
func (f OwedFlush) mergedWith(later OwedFlush) OwedFlush {
	if f.layout != later.layout {
		return OwedFlush{Flush: f.Flush}
	}
	f.owedBy = slices.Concat(later.owedBy, without(f.owedBy, later.owedBy))
	return f
}

// Flushing returns the Work of some flushes, which every shard owes.
func Flushing(flushes ...Flush) Work {
	var work Work
	for _, flush := range flushes {
		work.Flushes = append(work.Flushes, OwedFlush{Flush: flush})
	}
	return work
}

// Size counts the keys and the flushes.
func (w Work) Size() int { return len(w.Keys) + len(w.Flushes) }

// Owes reports whether some shard has yet to carry out flush.
func (w Work) Owes(flush Flush) bool { return w.indexOf(flush) >= 0 }

func (w Work) indexOf(flush Flush) int {
	return slices.IndexFunc(w.Flushes, func(owed OwedFlush) bool { return owed.Flush == flush })
}

// Add takes in work that came later. A repeated flush is listed once, and a repeated key twice.
func (w *Work) Add(later Work) {
	w.Keys = append(w.Keys, later.Keys...)
	for _, flush := range later.Flushes {
		w.addFlush(flush)
	}
	if w.Oldest.IsZero() {
		w.Oldest = later.Oldest
	}
}

func (w *Work) addFlush(flush OwedFlush) {
	i := w.indexOf(flush.Flush)
	if i < 0 {
		w.Flushes = append(w.Flushes, flush)
		return
	}
	w.Flushes[i] = w.Flushes[i].mergedWith(flush)
}

// Shards yields the shards that the work concerns under a layout: both holders of each key, and
// all that owe a flush. It may yield a shard many times.
func (w Work) Shards(layout *topology.Layout) iter.Seq[topology.Node] {
	return func(yield func(topology.Node) bool) {
		for _, key := range layout.Places(w.Keys) {
			if !yield(layout.Holder(topology.Source, key)) || !yield(layout.Holder(topology.Target, key)) {
				return
			}
		}
		for _, flush := range w.Flushes {
			for _, node := range flush.OwedBy(layout) {
				if !yield(node) {
					return
				}
			}
		}
	}
}

// without returns, in a new slice, the nodes that are not among others.
func without(nodes, others []topology.Node) []topology.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(node topology.Node) bool { return slices.Contains(others, node) })
}
