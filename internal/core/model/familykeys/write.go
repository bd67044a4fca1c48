package familykeys

// databaseSteps commits the write. Postgres streams a commit before other connections can see it.
func databaseSteps(now state, visit visitor) {
	switch {
	case !now.logged:
		now.logged = true
		visit(now, step{words: "the commit is logged"})
	case !now.visible:
		now.visible = true
		visit(now, step{words: "the commit is visible"})
	}
}

// invalidatorSteps takes up the write under any ring so far, clears its holders one by one, and acknowledges.
func (p protocol) invalidatorSteps(now state, visit visitor) {
	if !now.invalidator.active {
		p.startClearing(now, visit)
		return
	}

	left := p.holders(now.rings[now.invalidator.epoch])[now.invalidator.cleared:]
	if len(left) > 0 {
		holder := &now.shards[left[0]]
		*holder = shard{epoch: holder.epoch}
		if p.follows(ClearingRaisesEpoch) {
			holder.epoch = max(holder.epoch, now.invalidator.epoch)
		}
		now.invalidator.cleared++
		visit(now, step{words: "the invalidator clears {shard}", shard: left[0]})
		return
	}

	now.acknowledged = now.invalidator.epoch == now.epoch || !p.follows(RecheckEpoch)
	now.invalidator = invalidator{}
	if now.acknowledged {
		visit(now, step{words: "the invalidator acknowledges"})
	} else {
		visit(now, step{words: "the invalidator starts over"})
	}
}

func (p protocol) startClearing(now state, visit visitor) {
	captured := now.visible || now.logged && !p.follows(WaitUntilVisible)
	if !captured || now.acknowledged {
		return
	}
	for epoch := range now.epoch + 1 {
		now.invalidator = invalidator{active: true, epoch: epoch}
		visit(now, step{words: "the invalidator starts with {ring}", epoch: epoch})
	}
}

// holders lists the shards that an invalidation clears under a ring, in order.
func (p protocol) holders(r ring) []int8 {
	if !r.moving() || !p.follows(ClearBothHolders) {
		return []int8{r.serving}
	}

	source := r.serving
	if r.phase == draining {
		source = 1 - r.serving
	}
	if !p.follows(SourceFirst) {
		return []int8{1 - source, source}
	}
	return []int8{source, 1 - source}
}
