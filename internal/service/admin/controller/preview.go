package controller

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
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
func (c *Controller) Preview(ctx context.Context, r move.Request) (Preview, error) {
	r, state, from, to, err := c.vet(ctx, r)
	if err != nil {
		return Preview{}, err
	}
	moves := topology.Moves(from, to)
	if r.Kind == move.Warm {
		_, ids := move.Events(r, from, to)
		moves = slices.DeleteFunc(ring.Overlay(to.Ring, to.Ring), func(m ring.Move) bool { return !slices.Contains(ids, m.To) })
	}
	ranges := make([]ring.Range, len(moves))
	for i, m := range moves {
		ranges[i] = m.Range
	}
	first, last := hotkeys.Bounds(ranges)
	counts, err := control.Collect(ctx, c.db.Conn, pgx.RowTo[int64], `
		SELECT (SELECT count(*) FROM stoker.hot_keys WHERE position BETWEEN r.first AND r.last)
		FROM unnest($1::bigint[], $2::bigint[]) WITH ORDINALITY AS r (first, last, n) ORDER BY n`, first, last)
	if err != nil {
		return Preview{}, err
	}

	p := Preview{Rate: rateOf(state, r), Transfers: []Transfer{}}
	transfers := map[[2]string]Transfer{}
	for i, m := range moves {
		t := transfers[[2]string{m.From, m.To}]
		transfers[[2]string{m.From, m.To}] = Transfer{m.From, m.To, t.Share + m.Share(), t.HotKeys + counts[i]}
		p.Share, p.HotKeys = p.Share+m.Share(), p.HotKeys+counts[i]
	}
	for _, t := range transfers {
		p.Transfers = append(p.Transfers, t)
	}
	slices.SortFunc(p.Transfers, func(a, b Transfer) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	if p.Rate > 0 {
		p.Seconds = float64(p.HotKeys) / float64(p.Rate)
	}
	before, after := sharesOf(from.Ring), sharesOf(to.Ring)
	for _, n := range (&topology.Layout{Source: from, Target: to}).Nodes() {
		p.Balance = append(p.Balance, Share{n.ID, before[n.ID], after[n.ID]})
	}
	p.Balance = slices.Compact(p.Balance)
	return p, nil
}
