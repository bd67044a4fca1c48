package familykeys

// cleanUpSteps stamps the shard that no longer serves, and then takes its value away:
// by the sweep that ends a move, or by emptying a shard that was forced out before it rejoins.
func (p protocol) cleanUpSteps(now state, visit visitor) {
	present := now.rings[now.epoch]
	if present.phase != draining && present.phase != forced {
		return
	}

	other := 1 - present.serving
	switch now.cleanUp {
	case untouched:
		now.shards[other].epoch = now.epoch
		now.cleanUp = stamped
		visit(now, step{words: "the leader stamps {shard}", shard: other})
	case stamped:
		swept := present.phase == draining && p.follows(Sweep)
		emptied := present.phase == forced && p.follows(JoinClean)
		if swept || emptied {
			now.shards[other].value = noValue
		}
		now.cleanUp = clean
		visit(now, step{words: "the leader is done with {shard}", shard: other})
	}
}

// publishSteps publishes each ring that can follow the present one.
func (p protocol) publishSteps(now state, visit visitor) {
	if now.epoch+1 >= p.epochs {
		return
	}
	publish := func(phase phase, serving int8) {
		next := now
		next.epoch++
		next.cleanUp = untouched
		next.rings[next.epoch] = ring{phase: phase, serving: serving}
		if phase == forced {
			next.oldestInUse = next.epoch
		}
		visit(next, step{words: "{ring} is {phase}, and {shard} serves", epoch: next.epoch, phase: phase, shard: serving})
	}

	present := now.rings[now.epoch]
	other := 1 - present.serving
	otherUsable := present.phase != forced || now.cleanUp == clean

	if otherUsable && !present.moving() {
		publish(warming, present.serving) // a move starts
	}
	if otherUsable {
		publish(forced, other) // the serving shard dies
	}
	if present.moving() {
		publish(forced, present.serving) // the other holder dies
		publish(draining, other)         // reads switch, or the move is rolled back
	}
	if present.phase == warming {
		publish(draining, present.serving) // the move is cancelled
	}
	if present.phase == draining && now.cleanUp == clean {
		publish(stable, present.serving) // the move ends
	}
}
