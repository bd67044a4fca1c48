package ring

import "slices"

const (
	cells    = 1 << 16
	cellSize = 1 << 16
)

// deal is a balanced ring in the making. Its methods settle how many cells each
// member should have; ring then moves the fewest cells that get there.
type deal struct {
	members []Member
	total   int   // of the weights
	runs    []run // the grid, in order
	held    []int // cells that each member has
	quota   []int // cells that each member is to have
}

// run is neighbouring cells of one member, of which the last few may be free.
type run struct{ owner, kept, free int }

func newDeal(r *Ring, members []Member) *deal {
	d := &deal{members: members, held: make([]int, len(members))}
	for _, m := range members {
		d.total += m.Weight
	}
	if len(r.starts) == 0 {
		d.runs = []run{{free: cells}}
	}
	for i, first := range r.starts {
		// A cell goes with its first position, which matters if r is not on the grid.
		n := int(r.last(i)/cellSize) + 1 - int((uint64(first)+cellSize-1)/cellSize)
		if owner, stays := findMember(members, r.owners[i]); stays {
			d.runs = append(d.runs, run{owner: owner, kept: n})
			d.held[owner] += n
		} else {
			d.runs = append(d.runs, run{free: n})
		}
	}
	d.quota = slices.Clone(d.held)
	return d
}

// excess is how far member i's quota is over its share, in 1/total of a cell.
func (d *deal) excess(i int) int { return d.quota[i]*d.total - cells*d.members[i].Weight }

// extremes returns the members furthest under and furthest over their share.
func (d *deal) extremes() (poorest, richest int) {
	for i := range d.members {
		if d.excess(i) < d.excess(poorest) {
			poorest = i
		}
		if d.excess(i) > d.excess(richest) {
			richest = i
		}
	}
	return poorest, richest
}

// admit gives each joining member its share, to the nearest cell.
func (d *deal) admit(joining []Member) {
	weight, given := 0, 0
	for _, m := range joining {
		i, _ := findMember(d.members, m.ID)
		weight += m.Weight
		d.quota[i] = (cells*weight+d.total/2)/d.total - given
		given += d.quota[i]
	}
}

// settle makes the quotas add up to the grid.
func (d *deal) settle() {
	spare := cells
	for _, q := range d.quota {
		spare -= q
	}
	for ; spare > 0; spare-- {
		poorest, _ := d.extremes()
		d.quota[poorest]++
	}
	for ; spare < 0; spare++ {
		_, richest := d.extremes()
		d.quota[richest]--
	}
}

// level shifts quota until no member is more than two cells from its share.
func (d *deal) level() {
	for len(d.members) > 0 {
		poorest, richest := d.extremes()
		if max(d.excess(richest), -d.excess(poorest)) <= 2*d.total {
			return
		}
		d.quota[poorest]++
		d.quota[richest]--
	}
}

func (d *deal) ring() *Ring {
	r := &Ring{placement: Balanced, members: d.members}
	if len(d.members) == 0 {
		return r
	}
	d.settle()
	// Members give up their highest cells and take in runs, which keeps ranges few.
	for i, u := range slices.Backward(d.runs) {
		n := min(u.kept, max(0, d.held[u.owner]-d.quota[u.owner]))
		d.runs[i] = run{u.owner, u.kept - n, u.free + n}
		d.held[u.owner] -= n
	}
	next, taker := 0, 0
	give := func(owner, n int) {
		if n > 0 {
			r.extend(uint32(next)*cellSize, d.members[owner].ID)
			next += n
		}
	}
	for _, u := range d.runs {
		give(u.owner, u.kept)
		for u.free > 0 {
			for d.held[taker] >= d.quota[taker] {
				taker++
			}
			n := min(u.free, d.quota[taker]-d.held[taker])
			give(taker, n)
			d.held[taker] += n
			u.free -= n
		}
	}
	return r
}
