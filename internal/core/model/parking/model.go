// Package parking models a plain key whose shard stalls and is forced out, by the rules in docs/promise.md.
//
// It has one key, its old and its new shard, a leader that may fetch the key or give it up, and clients
// whose proxies may have any ring so far. The promise is that no command finds a value that an
// acknowledged write has replaced, and that the last value is lost only if the leader gives it up.
//
// A proxy that has not heard of the forcing out may use the old shard until that is shut, or the key is given up. In the
// second case it is max_staleness that ends its use, and not these rules. The model leaves out moves and replicas.
package parking

import "github.com/stokercache/stoker/internal/core/model"

// Rule is one rule of the protocol, under its name in docs/promise.md.
type Rule string

// The rules.
const (
	ParkedRange      Rule = "parked-range"
	ShutBeforeRescue Rule = "shut-before-rescue"
	// ShardFence keeps a former leader's late restore from the new shard.
	ShardFence Rule = "shard-fence"
)

// The epochs.
const (
	inRing = iota
	parked
	unparked
)

// version is what a shard or a dump has of the key.
type version int8

const (
	nothing version = iota
	latest
	outdated
)

// stage is the next thing that a leader does in a rescue.
type stage int8

const (
	shutting stage = iota
	dumping
	restoring
	unparking
	finished
)

type leader struct {
	stage stage
	dump  version
}

type state struct {
	epoch    int8
	old, new version
	shut     bool // the old shard
	fence    int8 // of the new shard
	// leaders has two, since one may freeze at any stage and go on after its successor has finished.
	leaders   [2]leader
	exists    bool // the last write has left a value, and that has not been given up
	wrongRead bool
}

// Check explores every history. without is the rule to leave out, or empty.
func Check(without Rule) model.Result {
	return model.Explore(protocol{without: without}, state{old: latest, exists: true})
}

// protocol is the model.System.
type protocol struct{ without Rule }

type step string

func (s step) String() string { return string(s) }

type visitor = func(state, step)

func (p protocol) follows(rule Rule) bool { return p.without != rule }

// Wrong reports whether a command has found an outdated value, or has missed the latest.
func (p protocol) Wrong(now state) bool { return now.wrongRead }

// Next lets each actor take one step.
func (p protocol) Next(now state, visit visitor) {
	p.commandSteps(now, visit)
	if now.epoch == inRing {
		now.epoch = parked
		visit(now, "the leader forces the shard out")
		return
	}
	p.rescueSteps(now, 0, visit)
	p.rescueSteps(now, 1, visit)
	if now.epoch == parked {
		now.epoch = unparked
		now.shut = true
		now.exists = now.exists && now.new == latest
		// A rescue that is still under way may bring back what was the last value, until a write replaces that.
		visit(now, "the leader gives the key up")
	}
}

func (p protocol) commandSteps(now state, visit visitor) {
	if !now.shut {
		command(now, func(s *state) *version { return &s.old }, "a proxy with the first ring", visit)
	}
	if now.epoch == unparked || now.epoch == parked && !p.follows(ParkedRange) {
		now.fence = now.epoch
		command(now, func(s *state) *version { return &s.new }, "a proxy with the latest ring", visit)
	}
}

// command reads the key on one shard, and then sets or deletes it.
func command(now state, shard func(*state) *version, who step, visit visitor) {
	found := *shard(&now)
	now.wrongRead = found == outdated || found == nothing && now.exists
	for _, other := range []*version{&now.old, &now.new, &now.leaders[0].dump, &now.leaders[1].dump} {
		if *other == latest {
			*other = outdated
		}
	}
	for _, written := range []version{latest, nothing} {
		next := now
		*shard(&next) = written
		next.exists = written == latest
		visit(next, who+" writes or deletes")
	}
}

func (p protocol) rescueSteps(now state, who int, visit visitor) {
	own := &now.leaders[who]
	taken := own.stage
	own.stage++
	switch taken {
	case shutting:
		now.shut = now.shut || p.follows(ShutBeforeRescue)
		visit(now, "a leader shuts the old shard")
	case dumping:
		own.dump = now.old
		visit(now, "a leader dumps the key")
	case restoring:
		if now.new == nothing && (now.fence <= parked || !p.follows(ShardFence)) {
			now.new = own.dump
		}
		visit(now, "a leader offers it to the new shard")
	case unparking:
		now.epoch = unparked
		visit(now, "a leader ends the parking")
	case finished:
	}
}
