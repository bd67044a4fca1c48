package moves

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/pkg/ring"
)

// Preview is what a request would do.
type Preview struct {
	Share float64 `json:"share"` // of the ring that would move, or be warmed
	// HotKeys counts the recorded ones. Those of hot queries come on top.
	HotKeys   int64      `json:"hot_keys"`
	Rate      int        `json:"rate"`
	Seconds   float64    `json:"seconds"` // at that rate; 0 with no limit
	Transfers []Transfer `json:"transfers"`
	Balance   []Share    `json:"balance"`
}

// Transfer is what one shard would give another.
type Transfer struct {
	From    string  `json:"from"`
	To      string  `json:"to"`
	Share   float64 `json:"share"`
	HotKeys int64   `json:"hot_keys"`
}

// Share is a shard's part of the ring.
type Share struct {
	ID     string  `json:"id"`
	Before float64 `json:"before"`
	After  float64 `json:"after"`
}

// Preview makes the checks of Submit, and changes nothing.
func (mv *Mover) Preview(ctx context.Context, r move.Request) (Preview, error) {
	checked, err := mv.vet(ctx, r)
	if err != nil {
		return Preview{}, err
	}
	affected := affectedRanges(checked.request, checked.from, checked.to)
	ranges := make([]ring.Range, len(affected))
	for i, m := range affected {
		ranges[i] = m.Range
	}
	hotKeys, err := admindb.CountHotKeys(ctx, mv.db.Conn, ranges)
	if err != nil {
		return Preview{}, err
	}

	p := Preview{
		Rate:      checked.request.RateLimit(checked.state.Config),
		Transfers: transfers(affected, hotKeys),
		Balance:   balance(checked.from, checked.to),
	}
	for i, m := range affected {
		p.Share += m.Share()
		p.HotKeys += hotKeys[i]
	}
	if p.Rate > 0 {
		p.Seconds = float64(p.HotKeys) / float64(p.Rate)
	}
	return p, nil
}

// affectedRanges returns the ranges that r moves. For a plain warm-up, each range that it warms "moves" to its own shard.
func affectedRanges(r move.Request, from, to topology.Table) []ring.Move {
	if r.Kind != move.Warm {
		return topology.Moves(from, to)
	}
	_, warmed := move.Events(r, from, to)
	return slices.DeleteFunc(ring.Overlay(to.Ring, to.Ring), func(m ring.Move) bool { return !slices.Contains(warmed, m.To) })
}

// transfers sums up the ranges for each pair of shards. hotKeys has the count for each range.
func transfers(affected []ring.Move, hotKeys []int64) []Transfer {
	type pair struct{ from, to string }
	sums := map[pair]Transfer{}
	for i, m := range affected {
		between := pair{from: m.From, to: m.To}
		sum := sums[between]
		sums[between] = Transfer{From: m.From, To: m.To, Share: sum.Share + m.Share(), HotKeys: sum.HotKeys + hotKeys[i]}
	}
	all := slices.AppendSeq([]Transfer{}, maps.Values(sums))
	slices.SortFunc(all, func(a, b Transfer) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	return all
}

// balance returns the shares of the shards of both tables, ordered by id.
func balance(from, to topology.Table) []Share {
	before := move.Shares(from.Ring)
	after := move.Shares(to.Ring)
	both := topology.Layout{Source: from, Target: to}
	var shares []Share
	for _, n := range both.Nodes() {
		shares = append(shares, Share{ID: n.ID, Before: before[n.ID], After: after[n.ID]})
	}
	return slices.Compact(shares) // a shard that is being replaced has two nodes
}
