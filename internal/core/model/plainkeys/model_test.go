package plainkeys

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
)

// This explores every interleaving of Forward and Pull for one plain key: two shards,
// two processes that may hold any older ring, and every turn that a move can take.
// A command must find the last value written, or nothing if a shard died with it.

const modelEpochs = 5

type copyOf int8

const (
	nothing copyOf = iota
	latest
	outdated
)

type modelStep int8

const (
	idle modelStep = iota
	probing
	claiming
	exporting
	importing
	deleting
	voiding
	acting
)

type modelRing struct {
	phase topology.Phase
	owner int8 // serves
}

type modelShard struct {
	epoch        int8
	value        copyOf
	ticket, dead bool
}

type modelProcess struct {
	step   modelStep
	epoch  int8
	dump   copyOf
	ticket bool // its ticket is the one at the target
}

type modelState struct {
	rings                [modelEpochs]modelRing
	now                  int8
	shards               [2]modelShard
	processes            [2]modelProcess
	exists, swept, wrong bool
}

type model struct {
	without string
	emit    func(modelState, string)
}

func (s *modelState) void(shard int8) {
	s.shards[shard].ticket = false
	for i := range s.processes {
		if p := &s.processes[i]; s.rings[p.epoch].owner == shard {
			p.ticket = false
		}
	}
}

func (s *modelState) write(shard int8, value copyOf) {
	for _, c := range []*copyOf{&s.shards[0].value, &s.shards[1].value, &s.processes[0].dump, &s.processes[1].dump} {
		if *c == latest {
			*c = outdated
		}
	}
	s.shards[shard].value, s.exists = value, value == latest
}

func (m *model) process(s modelState, i int) {
	p := &s.processes[i]
	if p.step == idle {
		for e, r := range s.rings[:s.now+1] {
			if *p = (modelProcess{step: acting, epoch: int8(e)}); r.phase == topology.Draining {
				p.step = probing
			}
			m.emit(s, "takes a ring")
		}
		return
	}
	to := s.rings[p.epoch].owner
	at := to
	if p.step == probing || p.step == exporting || p.step == deleting {
		at = 1 - to
	}
	shard, quit := &s.shards[at], s
	quit.processes[i] = modelProcess{}
	m.emit(quit, "gives up")
	if shard.dead || p.epoch < shard.epoch && (p.step != acting || m.without != "fence") {
		return
	}
	if p.step != acting || m.without != "greeting" {
		shard.epoch = max(shard.epoch, p.epoch)
	}
	step := p.step
	switch p.step++; step {
	case probing:
		if shard.value == nothing {
			if p.step = voiding; m.without == "void" {
				p.step = acting
			}
		}
	case claiming:
		shard.ticket, p.ticket = true, true
	case exporting:
		p.dump = shard.value
	case importing:
		if !p.ticket && m.without != "ticket" {
			p.step = probing
		} else if shard.value == nothing {
			shard.value = p.dump
		}
		p.dump, p.ticket = nothing, false
	case deleting:
		if shard.value, p.step = nothing, probing; m.without == "delete" {
			shard.value, p.step = quit.shards[at].value, voiding
		}
	case voiding:
		s.void(at)
	default:
		m.act(s, i, at)
		return
	}
	m.emit(s, [...]string{"", "probes", "claims", "exports", "imports", "deletes", "voids"}[step])
}

// act is a client's command, or the leader's sweep.
func (m *model) act(s modelState, i int, at int8) {
	epoch, found := s.processes[i].epoch, s.shards[at].value
	s.processes[i] = modelProcess{}
	if n := s; epoch == s.now && s.rings[epoch].phase == topology.Draining {
		n.shards[1-at].value, n.swept = nothing, true
		m.emit(n, "sweeps")
	}
	s.wrong = found == outdated || found == nothing && s.exists
	for _, value := range []copyOf{latest, nothing} {
		n := s
		n.write(at, value)
		m.emit(n, "writes or deletes")
	}
}

func (m *model) controller(s modelState) {
	r := s.rings[s.now]
	publish := func(n modelState, phase topology.Phase, owner int8, what string) {
		if n.now++; n.now < modelEpochs {
			n.rings[n.now], n.swept = modelRing{phase, owner}, false
			m.emit(n, what)
		}
	}
	if n := s; r.phase == topology.Stable {
		n.void(1 - r.owner)
		n.shards[1-r.owner] = modelShard{epoch: s.now}
		publish(n, topology.Warming, r.owner, "a shard joins")
		return
	}
	publish(s, topology.Draining, 1-r.owner, "switch or roll back")
	if r.phase == topology.Warming {
		publish(s, topology.Draining, r.owner, "cancel")
	} else if s.swept {
		publish(s, topology.Stable, r.owner, "finish")
	}
	for dead := range int8(2) {
		n := s
		n.shards[dead].dead, n.exists = true, s.exists && s.shards[dead].value != latest
		publish(n, topology.Stable, 1-dead, "a shard dies")
	}
}

// explore returns the number of states, and the shortest way to a wrong one if there is any.
func (m *model) explore() (states int, way []string) {
	type arrival struct {
		from int
		by   string
	}
	first := modelState{exists: true}
	first.rings[0].phase, first.shards[0].value = topology.Stable, latest
	queue, arrivals, seen, at, who := []modelState{first}, []arrival{{}}, map[modelState]bool{first: true}, 0, ""
	m.emit = func(s modelState, what string) {
		if !seen[s] {
			seen[s], queue, arrivals = true, append(queue, s), append(arrivals, arrival{at, who + what})
		}
	}
	for ; at < len(queue) && !queue[at].wrong; at++ {
		for i, name := range []string{"A ", "B "} {
			who = name
			m.process(queue[at], i)
		}
		who = ""
		m.controller(queue[at])
		for shard := range int8(2) {
			s := queue[at]
			s.void(shard)
			m.emit(s, "a ticket runs out")
		}
	}
	for ; at > 0 && at < len(queue); at = arrivals[at].from {
		way = append(way, arrivals[at].by)
	}
	slices.Reverse(way)
	return len(queue), way
}

func TestTheModelOfPlainKeysHoldsAndNeedsEachRule(t *testing.T) {
	for _, rule := range []string{"nothing", "fence", "greeting", "ticket", "void", "delete"} {
		states, way := (&model{without: rule}).explore()
		report := fmt.Sprintf("without %s, %d states: %q", rule, states, way)
		if t.Log(report); (way == nil) != (rule == "nothing") {
			t.Error(report)
		}
	}
}
