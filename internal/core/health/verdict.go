package health

import (
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
)

// Verdict is what the leader makes of one shard at one check.
type Verdict string

// The verdicts. The last two count the shard as failing, and so does a repair that fails.
const (
	Healthy    Verdict = "healthy"    // it is trusted, and is left alone
	Repairable Verdict = "repairable" // it is not trusted, and a Remedy can mend that
	Stranger   Verdict = "stranger"   // its address leads to another server, with keys of its own
	Unusable   Verdict = "unusable"   // it does not answer, or is a replica, another deployment's, or another shard's twin
)

// Assess judges shard n. lastRunID is that of its server when it was last trusted, or "" if that is not known.
func Assess(state *deployment.State, n topology.Node, reports Reports, lastRunID string) Verdict {
	r := reports[n]
	anotherServer := lastRunID != "" && lastRunID != r.RunID
	switch {
	case r.Trusted:
		return Healthy
	case r.Err != nil || r.Replica:
		return Unusable
	case anotherServer && !r.MayEmpty(state) && !state.AwaitsTakeover:
		// A pool that awaits takeover is expected to have keys with no marker, and its repair keeps them.
		return Stranger
	case r.OwnedByOther(state) || hasTwin(n, reports):
		return Unusable
	}
	return Repairable
}

// hasTwin reports whether another shard is on the same server. The repairs of the two would empty it in turns.
func hasTwin(n topology.Node, reports Reports) bool {
	for other, r := range reports {
		if other != n && r.RunID == reports[n].RunID {
			return true
		}
	}
	return false
}

// Remedy is the next step in the repair of a shard that may have missed clears.
type Remedy string

// The remedies.
const (
	CatchUp Remedy = "catch up" // replay the clears that it missed, so that it keeps its other keys
	Readopt Remedy = "readopt"  // keep the plain keys, and remove the others unless only the marker was lost
	Empty   Remedy = "empty"    // remove every key
	Mended  Remedy = "mended"   // none: it has caught up
	Leave   Remedy = "leave"    // none for now: the next check looks again
)

// FirstRemedy returns how the repair of a Repairable shard begins.
func FirstRemedy(state *deployment.State, server Survivor) Remedy {
	// The places in Kafka that a marker records mean nothing in another incarnation.
	worthReplaying := !server.Cluster && server.Incarnation == state.Incarnation && server.Keys > 0
	if worthReplaying && !state.AwaitsTakeover {
		return CatchUp
	}
	return LastRemedy(state, server)
}

// LastRemedy returns what to do with a server that cannot catch up.
func LastRemedy(state *deployment.State, server Survivor) Remedy {
	if state.AwaitsTakeover || server.PlainKeys(state.Config) != Lost {
		return Readopt
	}
	return Empty
}

// CatchUpResult is how a CatchUp went.
type CatchUpResult struct {
	CaughtUp bool
	// Intact says that the server had missed nothing, as when a primary is given its first replica.
	Intact bool
	// Unreached says that the server did not answer the first call, as when Sentinels still disagree.
	Unreached bool
	Err       error
}

// Next returns what follows a CatchUp, given the server's LastRemedy.
func (c CatchUpResult) Next(last Remedy) Remedy {
	switch {
	case c.CaughtUp:
		return Mended
	case c.Err == nil:
		return Leave // it turned out to be trusted
	case c.Intact, c.Unreached:
		return Leave // its keys are worth another try
	}
	return last
}

// WantsWarmup reports whether a shard that has been repaired is to be warmed. One that is leaving the ring is not.
func WantsWarmup(state *deployment.State, n topology.Node) bool {
	return state.Target.Node(n.ID) == n && state.Config.Warmup.Prefill
}
