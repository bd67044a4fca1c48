package familykeys

// fillerSteps takes one filler through its three steps: lease, read and store.
func (p protocol) fillerSteps(now state, who int8, visit visitor) {
	switch own := now.fillers[who]; {
	case !own.active:
		for epoch, ring := range now.rings[:now.epoch+1] {
			// A reader's miss.
			p.beginFill(now, who, filler{epoch: int8(epoch), shard: ring.serving, mayCopy: ring.phase == draining}, visit)
			// A warm-up of the target.
			if ring.phase == warming {
				p.beginFill(now, who, filler{epoch: int8(epoch), shard: 1 - ring.serving, mayCopy: true}, visit)
			}
		}
	case own.value == noValue:
		readValue(now, who, visit)
	default:
		p.store(now, who, visit)
	}
}

func (p protocol) token(who int8) int8 {
	if p.follows(UniqueToken) {
		return 1 + who
	}
	return 1
}

func (p protocol) fenced(target shard, epoch int8) bool {
	return p.follows(ShardFence) && epoch < target.epoch
}

// beginFill takes a lease for a fill. The second filler may open a guard instead.
func (p protocol) beginFill(now state, who int8, fill filler, visit visitor) {
	target := &now.shards[fill.shard]
	if p.fenced(*target, fill.epoch) {
		return
	}
	target.epoch = max(fill.epoch, target.epoch)
	fill.active = true
	now.fillers[who] = fill

	if target.lease == 0 {
		leased := now
		leased.shards[fill.shard].lease = p.token(who)
		visit(leased, step{words: "{filler} with {ring} leases {shard}", filler: who, epoch: fill.epoch, shard: fill.shard})
	}
	if who == 1 {
		target.guard = true
		now.fillers[who].guarded = true
		visit(now, step{words: "{filler} with {ring} opens a guard on {shard}", filler: who, epoch: fill.epoch, shard: fill.shard})
	}
}

func readValue(now state, who int8, visit visitor) {
	own := &now.fillers[who]
	mayCopy := own.mayCopy
	own.mayCopy = false

	own.value = oldValue
	if now.visible {
		own.value = newValue
	}
	visit(now, step{words: "{filler} reads {value} from Postgres", filler: who, value: own.value})

	own.value = now.shards[1-own.shard].value
	if mayCopy && own.value != noValue {
		visit(now, step{words: "{filler} reads {value} from the other holder", filler: who, value: own.value})
	}
}

func (p protocol) store(now state, who int8, visit visitor) {
	own := now.fillers[who]
	now.fillers[who] = filler{}
	target := &now.shards[own.shard]

	allowed := target.lease == p.token(who) || !p.follows(Lease)
	if own.guarded {
		missing := target.value == noValue && target.lease == 0
		allowed = missing && (target.guard || !p.follows(BatchGuard))
		target.guard = false
	}
	if !allowed || p.fenced(*target, own.epoch) {
		visit(now, step{words: "{filler} is refused", filler: who})
		return
	}

	target.value = own.value
	target.lease = 0
	visit(now, step{words: "{filler} stores {value} on {shard}", filler: who, value: own.value, shard: own.shard})
}

// evictionSteps lets a shard lose its value, its lease or its guard at any time.
func evictionSteps(now state, visit visitor) {
	for n := range int8(2) {
		if now.shards[n].value != noValue {
			next := now
			next.shards[n].value = noValue
			visit(next, step{words: "{shard} evicts the value", shard: n})
		}
		if now.shards[n].lease != 0 {
			next := now
			next.shards[n].lease = 0
			visit(next, step{words: "{shard} drops the lease", shard: n})
		}
		if now.shards[n].guard {
			next := now
			next.shards[n].guard = false
			visit(next, step{words: "{shard} drops the guard", shard: n})
		}
	}
}
