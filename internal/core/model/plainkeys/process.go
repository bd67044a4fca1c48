package plainkeys

import "github.com/stokercache/stoker/internal/core/topology"

var processNames = [...]string{"A", "B"}

// processSteps takes one process a stage further. It may also give up at any stage.
func (p protocol) processSteps(now state, who int, visit visitor) {
	own := now.processes[who]
	if own.stage == idle {
		takeRing(now, who, visit)
		return
	}

	gaveUp := now
	gaveUp.processes[who] = process{}
	visit(gaveUp, step{processNames[who], "gives up"})

	at := now.rings[own.epoch].serving
	if own.stage.atSource() {
		at = 1 - at
	}
	called := &now.shards[at]

	// A pull's own steps are scripts, which always check and raise the epoch. The two rules are about clients' commands.
	fenced := own.epoch < called.epoch && (own.stage != acting || p.follows(Fence))
	if called.dead || fenced {
		return
	}
	if own.stage != acting || p.follows(Greeting) {
		called.epoch = max(called.epoch, own.epoch)
	}

	if own.stage == acting {
		act(now, who, at, visit)
		return
	}
	deed := p.pull(&now, who, at)
	visit(now, step{processNames[who], deed})
}

func takeRing(now state, who int, visit visitor) {
	for epoch, ring := range now.rings[:now.epoch+1] {
		now.processes[who] = process{stage: acting, epoch: int8(epoch)}
		if ring.phase == topology.Draining {
			now.processes[who].stage = probing
		}
		visit(now, step{processNames[who], "takes a ring"})
	}
}

// pull carries out one stage of a pull on the shard at, and says what it did.
func (p protocol) pull(now *state, who int, at int8) (deed string) {
	own := &now.processes[who]
	called := &now.shards[at]

	switch own.stage {
	case probing:
		switch {
		case called.value != nothing:
			own.stage = takingPermit
		case p.follows(Void):
			own.stage = voiding
		default:
			own.stage = acting
		}
		return "probes"

	case takingPermit:
		called.permit = true
		own.permit = true
		own.stage = exporting
		return "takes a permit"

	case exporting:
		own.dump = called.value
		own.stage = importing
		return "exports"

	case importing:
		next := deleting
		if !own.permit && p.follows(Permit) {
			next = probing
		} else if called.value == nothing {
			called.value = own.dump
		}
		*own = process{stage: next, epoch: own.epoch}
		return "imports"

	case deleting:
		own.stage = voiding
		if p.follows(Delete) {
			called.value = nothing
			own.stage = probing
		}
		return "deletes"

	default:
		now.voidPermit(at)
		own.stage = acting
		return "voids"
	}
}

// act is a client's command, or the leader's sweep, which comes after a pull as a command does.
func act(now state, who int, at int8, visit visitor) {
	epoch := now.processes[who].epoch
	now.processes[who] = process{}

	if epoch == now.epoch && now.rings[epoch].phase == topology.Draining {
		next := now
		next.shards[1-at].value = nothing
		next.swept = true
		visit(next, step{processNames[who], "sweeps"})
	}

	found := now.shards[at].value
	now.wrongRead = found == outdated || found == nothing && now.exists
	for _, value := range []version{latest, nothing} {
		next := now
		next.write(at, value)
		visit(next, step{processNames[who], "writes or deletes"})
	}
}
