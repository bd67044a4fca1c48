package plainkeys

import "github.com/stokercache/stoker/internal/core/topology"

// state is all that the actors can see or remember. Shards are 0 and 1, so 1-n is the other shard.
type state struct {
	rings     [epochs]ring
	epoch     int8 // of the latest ring
	shards    [2]shard
	processes [2]process

	exists    bool // the last write has left a value, and no shard has died with it
	swept     bool // the source, in this epoch
	wrongRead bool
}

type ring struct {
	phase   topology.Phase
	serving int8
}

// version is what a shard or a dump has of the key.
type version int8

const (
	nothing version = iota
	latest
	outdated
)

type shard struct {
	epoch  int8 // the highest that it has seen
	value  version
	permit bool
	dead   bool
}

// stage is the next thing that a process does. From probing to voiding, it is pulling the key to its target.
type stage int8

const (
	idle stage = iota
	probing
	takingPermit
	exporting
	importing
	deleting
	voiding
	acting
)

func (s stage) atSource() bool { return s == probing || s == exporting || s == deleting }

type process struct {
	stage  stage
	epoch  int8
	dump   version
	permit bool // its permit is the one at the target
}

// voidPermit removes a shard's permit, for every process that has taken it.
func (s *state) voidPermit(n int8) {
	s.shards[n].permit = false
	for i := range s.processes {
		if s.rings[s.processes[i].epoch].serving == n {
			s.processes[i].permit = false
		}
	}
}

// write sets or deletes the key on a shard, which outdates every other copy.
func (s *state) write(n int8, value version) {
	for _, other := range []*version{&s.shards[0].value, &s.shards[1].value, &s.processes[0].dump, &s.processes[1].dump} {
		if *other == latest {
			*other = outdated
		}
	}
	s.shards[n].value = value
	s.exists = value == latest
}
