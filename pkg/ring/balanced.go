package ring

import "slices"

// A balanced ring cuts the positions into a grid of equal cells, and deals whole cells.
const (
	cells    = 1 << 16
	cellSize = 1 << 16
)

// deal is a balanced ring in the making. First admit, level and settle decide how many cells
// each member is to have. Then ring moves the fewest cells that get there.
type deal struct {
	members     []Member
	totalWeight int
	runs        []run // the grid, in order
	owned       []int // the cells that each member has
	quota       []int // the cells that each member is to have
}

// run is neighbouring cells: first those that one member keeps, and then those that are free to be dealt.
type run struct{ owner, kept, free int }

// newDeal starts from the ring from. The cells of whoever is not among members are free.
func newDeal(from *Ring, members []Member) *deal {
	next := &deal{members: members, owned: make([]int, len(members))}
	for _, m := range members {
		next.totalWeight += m.Weight
	}

	if len(from.starts) == 0 {
		next.runs = []run{{free: cells}}
	}
	for i := range from.starts {
		count := cellsIn(from.rangeAt(i))
		if owner, stays := findMember(members, from.owners[i]); stays {
			next.runs = append(next.runs, run{owner: owner, kept: count})
			next.owned[owner] += count
		} else {
			next.runs = append(next.runs, run{free: count})
		}
	}
	next.quota = slices.Clone(next.owned)
	return next
}

// cellsIn counts the cells whose first position lies in r, which need not be on the grid.
func cellsIn(r Range) int {
	first := int((uint64(r.First) + cellSize - 1) / cellSize)
	last := int(r.Last / cellSize)
	return last + 1 - first
}

// excess is how far member i's quota is over its share. To keep it a whole number, a cell counts as totalWeight.
func (d *deal) excess(i int) int { return d.quota[i]*d.totalWeight - cells*d.members[i].Weight }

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

// admit gives each joining member its share, to the nearest cell. It rounds
// the running total, so that the errors of many members do not add up.
func (d *deal) admit(joining []Member) {
	var weight, given int
	for _, m := range joining {
		i, _ := findMember(d.members, m.ID)
		weight += m.Weight
		due := (cells*weight + d.totalWeight/2) / d.totalWeight
		d.quota[i] = due - given
		given = due
	}
}

// level shifts quota until no member is more than two cells from its share.
func (d *deal) level() {
	for len(d.members) > 0 {
		poorest, richest := d.extremes()
		if max(d.excess(richest), -d.excess(poorest)) <= 2*d.totalWeight {
			return
		}
		d.quota[poorest]++
		d.quota[richest]--
	}
}

// settle makes the quotas add up to the grid.
func (d *deal) settle() {
	spare := cells
	for _, quota := range d.quota {
		spare -= quota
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

// ring returns the table in which each member has its quota. Members give up
// their highest cells and take free ones in runs, which keeps the ranges few.
func (d *deal) ring() *Ring {
	dealt := &Ring{placement: Balanced, members: d.members}
	if len(d.members) > 0 {
		d.settle()
		d.freeSurplus()
		d.writeTable(dealt)
	}
	return dealt
}

// freeSurplus takes from each member the highest cells beyond its quota.
func (d *deal) freeSurplus() {
	for i, stretch := range slices.Backward(d.runs) {
		surplus := max(0, d.owned[stretch.owner]-d.quota[stretch.owner])
		freed := min(stretch.kept, surplus)
		d.runs[i].kept -= freed
		d.runs[i].free += freed
		d.owned[stretch.owner] -= freed
	}
}

// writeTable goes along the grid, and gives the free cells to the members under their quota, in order of id.
func (d *deal) writeTable(dealt *Ring) {
	nextCell := 0
	give := func(owner, count int) {
		if count > 0 {
			dealt.extend(uint32(nextCell)*cellSize, d.members[owner].ID)
			nextCell += count
		}
	}

	taker := 0
	for _, stretch := range d.runs {
		give(stretch.owner, stretch.kept)
		for stretch.free > 0 {
			for d.owned[taker] >= d.quota[taker] {
				taker++
			}
			count := min(stretch.free, d.quota[taker]-d.owned[taker])
			give(taker, count)
			d.owned[taker] += count
			stretch.free -= count
		}
	}
}
