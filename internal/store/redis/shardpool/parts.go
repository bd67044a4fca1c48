package shardpool

// Part is what another package keeps for one Shard, such as a queue of reads. It is closed with the Shard.
type Part interface{ Close() }

// PerShard finds one package's Part of any Shard, with no lock.
type PerShard[P Part] struct{ index int }

// Attach has newPart called for each Shard that p makes, under p's lock. It must come before p's first use.
func Attach[P Part](p *Pool, newPart func(*Shard) P) PerShard[P] {
	p.newParts = append(p.newParts, func(s *Shard) Part { return newPart(s) })
	return PerShard[P]{index: len(p.newParts) - 1}
}

// Of returns the Part of s.
func (a PerShard[P]) Of(s *Shard) P { return s.parts[a.index].(P) }
