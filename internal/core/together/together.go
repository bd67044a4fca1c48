// Package together decides whether the prefixes that the ring keeps together may change. It does no I/O.
//
// A prefix that comes or goes gives each of its keys another position, and no move follows that. So it may
// change only while it has no key. Package service/admin/regroup shows that, in three steps:
//
//  1. An epoch withholds the keys of the changing prefixes from the proxy's clients.
//  2. Every shard is stamped with that epoch, and searched.
//  3. The epoch with the new ring ends the withholding, if Settled says that the search still counts.
package together

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	// LongestSearch bounds a search that is made while nothing is withheld.
	LongestSearch = 30 * time.Second
	// leastWithholding leaves time for the steps around a search.
	leastWithholding = 15 * time.Second
)

// WithholdingLimit returns how long keys may be withheld for a second search, given the time that the first took.
func WithholdingLimit(firstSearch time.Duration) time.Duration {
	return leastWithholding + 2*min(firstSearch, LongestSearch)
}

// Changing returns the prefixes that next adds or removes.
func Changing(state *deployment.State, next *config.Config) topology.Prefixes {
	present := state.Target.Ring.Together()
	inBoth := func(prefix string) bool {
		return slices.Contains(present, prefix) && slices.Contains(next.Together, prefix)
	}
	return slices.DeleteFunc(slices.Concat(present, next.Together), inBoth)
}

// Check returns what forbids the prefixes of next, whatever keys there are. Its error is a config.Problems.
func Check(state *deployment.State, next *config.Config) error {
	var problems config.Problems
	changing := Changing(state, next)
	for _, prefix := range next.Together {
		if f := next.Families.Reaching(prefix); f != nil {
			problems.Add(0, "plain_keys.together: a key that begins with %q can belong to family %s (%s), which no script may reach: "+
				"use a prefix that no key of that family has", prefix, f.Name, f.Pattern)
		} else if f := leaving(state, prefix); f != nil && slices.Contains(changing, prefix) {
			problems.Add(0, "plain_keys.together: family %s (%s) may still have keys that begin with %q: "+
				"apply the file without that prefix first, and then with it", f.Name, f.Pattern, prefix)
		}
	}
	if obstacle := obstacleTo(state); obstacle != "" && len(changing) > 0 {
		problems.Add(0, "plain_keys.together cannot change, since %s", obstacle)
	}
	return problems.Err()
}

// leaving returns a present or retiring family that can have a key with prefix, or nil.
func leaving(state *deployment.State, prefix string) *family.Family {
	found := state.Config.Families.Reaching(prefix)
	for _, former := range state.Retiring {
		found = cmp.Or(found, former.Reaching(prefix))
	}
	return found
}

// obstacleTo returns why no prefix can change in state, with the fix, or "".
func obstacleTo(state *deployment.State) string {
	isCluster := func(n topology.Node) bool { return topology.ParseAddress(n.Addr).Cluster }
	switch {
	case state.Config.Format == config.FirstFormat:
		return "this deployment has format 1, whose processes would put such keys elsewhere: " +
			"once every process runs this release, run `admin upgrade`"
	case slices.ContainsFunc(state.Nodes(), isCluster):
		return "the shard is a Redis Cluster, which places keys by itself: take the setting out, and give the keys a hash tag, as in {bull}:"
	case state.AwaitsTakeover:
		return "twemproxy may still use the shards, and would not follow: stop it, run `admin takeover`, and apply the file again"
	case len(state.Parked) > 0:
		return "shard " + state.Parked[0].ID + " was forced out and may come back with such keys: " +
			"apply the file again once it has, or after failover.plain_after"
	}
	return ""
}

// Settled reports whether a search that found no key under the first of some epochs still counts in the last. In
// all of them the keys must have been withheld, and no key can have gone to a server that had been searched already.
func Settled(history []*deployment.State) bool {
	searched := history[0]
	disturbs := func(s *deployment.State) bool {
		sameSides := len(topology.Moves(searched.Source, s.Source))+len(topology.Moves(searched.Target, s.Target)) == 0
		sameServers := maps.Equal(s.Terms, searched.Terms) && len(s.Parked) == 0 && !s.AwaitsTakeover
		withheld := s.Incarnation == searched.Incarnation && s.Withholding.Is(searched.Withholding)
		return !withheld || s.Phase != searched.Phase || !sameSides || !sameServers
	}
	return !slices.ContainsFunc(history, disturbs)
}

// Parted reports whether a command that was checked under other prefixes would write a key where state does not look for it.
// It takes the names of the command's keys, and the prefixes under which it may build more, both as they are stored.
func Parted(state *deployment.State, names, prefixes []string) bool {
	isDropped := func(prefix string) bool {
		_, key := topology.CutDatabase(prefix)
		return state.Target.Ring.TogetherPrefix(key) == ""
	}
	if slices.ContainsFunc(prefixes, isDropped) {
		return true
	}
	// Until the takeover no prefix changes, and a script runs on the shard of its first key, as under twemproxy.
	if len(names) < 2 || state.AwaitsTakeover {
		return false
	}
	holder := state.Holder(state.Serving(), names[0])
	return slices.ContainsFunc(names[1:], func(name string) bool { return state.Holder(state.Serving(), name) != holder })
}

// Timer tells when a withholding has outlasted its limit, as when the process that began it has died.
// The zero Timer is ready for use.
type Timer struct {
	watched *deployment.Withholding
	since   time.Time
}

// Overdue takes the present withholding, or nil. It counts from when it first saw that one.
func (t *Timer) Overdue(present *deployment.Withholding, now time.Time) bool {
	if !present.Is(t.watched) {
		*t = Timer{watched: present, since: now}
	}
	return present != nil && now.Sub(t.since) > present.Limit
}
