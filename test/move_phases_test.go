package test

import (
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// patientRedis lets a command wait at a gate for as long as a test may.
var patientRedis = testenv.Options{RedisTimeout: testenv.Patience}

// throughAMove calls visit before a move, while it is held in warming and in draining, and after it.
// The move must take ranges from source, which has a gate, and the rig must have patientRedis.
func (r rig) throughAMove(request move.Request, source *testenv.Shard, visit func(when string)) {
	r.T.Helper()
	visitIn := func(phase topology.Phase) {
		r.T.Helper()
		r.Await("the move to be "+string(phase), func() bool { return r.State().Phase == phase })
		visit("while " + string(phase))
		if now := r.State().Phase; now != phase {
			r.T.Fatalf("the move was to be held in %s, and is %s", phase, now)
		}
	}
	visit("before the move")

	// With no worker, the warm-up never ends.
	r.Check(r.Stop(stack.Worker))
	m := r.Submit(request)
	visitIn(topology.Warming)

	// Only the leader's first scan is held, since clients scan too. The keys stay on the source until a client uses them.
	held := false
	sweep := source.Gate.Block(func(c redisgate.Command) bool {
		hold := !held && redisgate.Is("scan", "*")(c)
		held = held || hold
		return hold
	})
	r.Run(stack.Worker)
	sweep.Await(1)
	if source.Keys() == 0 {
		r.T.Fatal("the source has no keys to move")
	}
	visitIn(topology.Draining)

	sweep.Release()
	r.Wait(m)
	visit("after the move")
}
