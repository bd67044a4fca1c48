// Package plainkeys models how a plain key moves, by the rules in docs/proxy.md. It has one key, two shards,
// two processes that may go by any older ring, and every turn that a move can take.
//
// The promise is that a command finds the last value written, or nothing if a shard has died with it.
package plainkeys

import (
	"github.com/stokercache/stoker/internal/core/model"
	"github.com/stokercache/stoker/internal/core/topology"
)

// Rule is one rule for plain keys, under its name in docs/proxy.md.
type Rule string

// The rules.
const (
	Fence    Rule = "fence"
	Greeting Rule = "greeting"
	Delete   Rule = "delete"
	Permit   Rule = "permit"
	Void     Rule = "void"
)

// epochs bounds the history of rings.
const epochs = 5

// Check explores every history. without is the rule to leave out, or empty.
func Check(without Rule) model.Result {
	first := state{exists: true}
	first.rings[0].phase = topology.Stable
	first.shards[0].value = latest
	return model.Explore(protocol{without: without}, first)
}

// protocol is the model.System.
type protocol struct{ without Rule }

// visitor takes a next state, and the step that leads to it.
type visitor = func(state, step)

// step says who does what.
type step struct{ actor, deed string }

func (s step) String() string { return s.actor + " " + s.deed }

func (p protocol) follows(rule Rule) bool { return p.without != rule }

// Wrong reports whether a command has found an outdated value, or has missed the latest.
func (p protocol) Wrong(now state) bool { return now.wrongRead }

// Next lets each actor take one step.
func (p protocol) Next(now state, visit visitor) {
	p.processSteps(now, 0, visit)
	p.processSteps(now, 1, visit)
	leaderSteps(now, visit)
	for n := range int8(2) {
		next := now
		next.voidPermit(n)
		visit(next, step{"a permit", "runs out"})
	}
}

// leaderSteps publishes each ring that can follow the present one.
func leaderSteps(now state, visit visitor) {
	if now.epoch+1 >= epochs {
		return
	}
	publish := func(next state, phase topology.Phase, serving int8, deed string) {
		next.epoch++
		next.rings[next.epoch] = ring{phase: phase, serving: serving}
		next.swept = false
		visit(next, step{"the leader", deed})
	}

	present := now.rings[now.epoch]
	other := 1 - present.serving
	if present.phase == topology.Stable {
		now.voidPermit(other)
		now.shards[other] = shard{epoch: now.epoch}
		publish(now, topology.Warming, present.serving, "adds an empty shard")
		return
	}

	publish(now, topology.Draining, other, "switches reads, or rolls back")
	if present.phase == topology.Warming {
		publish(now, topology.Draining, present.serving, "cancels")
	} else if now.swept {
		publish(now, topology.Stable, present.serving, "ends the move")
	}
	for dead := range int8(2) {
		next := now
		next.shards[dead].dead = true
		next.exists = now.exists && now.shards[dead].value != latest
		publish(next, topology.Stable, 1-dead, "forces a shard out")
	}
}
