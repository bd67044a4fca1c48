// Package takeover decides what the end of an import does with the keys that a pool has.
//
// A stray is a plain key that lies on another server than its holder. twemproxy leaves one when it ejects a server, and
// whenever a script writes a key other than its first. A takeover deletes a stray only if the holder has that key too, or if it is told to.
//
// A takeover may also give the ring a tag, or prefixes to keep together. It then publishes the new ring at once,
// withholds the plain keys whose tags change, carries them to their new holders from wherever they lie, and releases them.
//
// Read plan.go first. census.go judges the keys before anything is changed, and import.go judges a pool.
package takeover

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/together"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// Begin returns the state under which a takeover sweeps the shards. Unless that has a Former ring, it is state itself.
// Its Config is another if it has new prefixes, and must then be saved. Its error is a move.Refusal.
func Begin(state *deployment.State, request move.Request) (*deployment.State, error) {
	former := state.Target.Ring
	regrouped, err := regroup(former, request)
	if err != nil {
		return nil, err
	}
	samePrefixes := slices.Equal(regrouped.Together(), former.Together())
	switch {
	case samePrefixes && regrouped.Hashing() == former.Hashing():
		return state, nil
	case state.Config.Format == config.FirstFormat:
		return nil, move.Refuse("a process of the first release would use keys while they are carried: run `admin upgrade` first")
	case len(state.Parked) > 0:
		return nil, move.Refuse("the plain keys of shard %s are awaited, by their present positions: "+
			"try again after failover.plain_after", state.Parked[0].ID)
	}

	next := state.With(*state.Layout)
	if !samePrefixes {
		next.Config = new(*state.Config)
		next.Config.Together = regrouped.Together()
		if err := together.Check(Finish(state), next.Config); err != nil {
			return nil, move.Refusal(err.Error())
		}
	}
	next.Target.Ring = regrouped
	next.Source = next.Target
	next.Former = former
	// This keeps a repair from deleting the keys that have yet to be carried, also if the pool was taken over long ago.
	next.AwaitsTakeover = true
	return next, nil
}

// regroup returns former with the tag and the further prefixes that a request asks for.
func regroup(former *ring.Ring, request move.Request) (*ring.Ring, error) {
	hashing := former.Hashing()
	hashing.Tag = cmp.Or(hashing.Tag, request.HashTag)
	if request.HashTag != "" && request.HashTag != hashing.Tag {
		return nil, move.Refuse("the ring has the tag %q, and keeps it for good: leave out --hash-tag", hashing.Tag)
	}
	for _, prefix := range request.Together {
		if topology.ReachesReserved(prefix) || strings.HasSuffix(prefix, "*") || strings.ContainsRune(prefix, 0) || !utf8.ValidString(prefix) {
			return nil, move.Refuse("%.40q cannot be kept together: a prefix is plain text, such as bull:, with no * at its end, "+
				"and does not reach the keys that begin with stoker: or stoker#", prefix)
		}
	}

	prefixes := slices.Concat(former.Together(), request.Together)
	slices.Sort(prefixes)
	next, err := former.WithTogether(slices.Compact(prefixes)...)
	if err == nil {
		next, err = next.WithHashing(hashing)
	}
	if err != nil {
		return nil, move.Refusal(err.Error())
	}
	return next, nil
}

// Finish returns the state that follows the sweep.
func Finish(state *deployment.State) *deployment.State {
	next := state.With(*state.Layout)
	next.Former = nil
	next.AwaitsTakeover = false
	return next
}

// Fate is what a takeover's sweep does with a key that lies on another server than its holder.
type Fate int

// The fates.
const (
	Delete        Fate = iota
	DeleteIfSpare      // it stays unless its holder has the key too
	Carry              // it goes to its holder, unless that has the key already
	CarryOver          // it goes to its holder, and replaces any copy there: it is the one that clients have been reading
)

// FateOf returns the fate of a key that lies on n. state is what Begin has returned.
func FateOf(state *deployment.State, request move.Request, n topology.Node, key string) Fate {
	switch {
	case !state.IsPlain(key):
		return Delete
	case state.Rehoming(key) && state.FormerHolder(key) == n:
		return CarryOver
	case state.Rehoming(key):
		return Carry
	case request.Wipe:
		return Delete
	}
	return DeleteIfSpare
}
