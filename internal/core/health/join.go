package health

import (
	"slices"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
)

const oldestRedis = 7

// CheckServers refuses a request whose servers are not fit for it, given that it will start from the table from.
// reports must cover the nodes of from, those of state, and those that join. Its error is a move.Refusal.
func CheckServers(state *deployment.State, from topology.Table, request move.Request, reports Reports) error {
	// A shard that leaves in good order must answer, since its keys are carried over.
	if request.Exclusive() && request.Kind != move.Add {
		for _, id := range request.IDs() {
			if err := reports[from.Node(id)].Err; err != nil {
				return move.Refuse("%v. Bring it back, or do without its keys: add --force", err)
			}
		}
	}

	joining := request.Joiners()
	for i, n := range joining {
		others := slices.Concat(from.Nodes(), joining[:i])
		if request.Force {
			// It takes effect at once, beside the shards of both sides of a move under way.
			others = append(others, state.Nodes()...)
		}
		if err := checkServer(n, others, reports); err != nil {
			return err
		}
		if err := checkContents(state, request, n, reports); err != nil {
			return err
		}
	}
	return nil
}

// checkServer refuses a server that cannot be a shard beside the others.
func checkServer(joiner topology.Node, others []topology.Node, reports Reports) error {
	report := reports[joiner]
	twin := reports.sameServer(joiner, others)
	switch {
	case report.Denied:
		return move.Refuse("%v. Set STOKER_REDIS_USERNAME and STOKER_REDIS_PASSWORD for every Stoker process", report.Err)
	case report.Err != nil:
		return move.Refuse("%v. It does not answer as a Redis server: check the address, that `admin serve` can reach it, "+
			"and STOKER_REDIS_TLS and STOKER_REDIS_CERT", report.Err)
	case twin >= 0:
		return move.Refuse("%s is the same server as shard %s: each shard needs a Redis server of its own", joiner.Addr, others[twin])
	case majorVersion(report.Version) < oldestRedis:
		return move.Refuse("%s runs Redis %s: use 7.0 or later", joiner.Addr, report.Version)
	case report.Cluster && !topology.ParseAddress(joiner.Addr).Cluster:
		return move.Refuse("%s is a Redis Cluster node: give the whole cluster as cluster://%[1]s", joiner.Addr)
	case report.Replica:
		return move.Refuse("%s is a replica: use its primary, or sentinel://HOST:PORT/NAME", joiner.Addr)
	}
	return nil
}

// checkContents refuses a server whose keys nobody has agreed to lose. Joining empties it.
func checkContents(state *deployment.State, r move.Request, n topology.Node, reports Reports) error {
	report := reports[n]
	switch {
	case r.Automatic && !report.MayEmpty(state):
		return move.Refuse("%s holds keys that are not Stoker's: add it with --wipe to delete them", n.Addr)
	case r.Wipe, report.Keys == 0 && !report.OwnedByOther(state):
		return nil
	case reports.sameServer(n, state.Nodes()) >= 0:
		return nil // it is leaving the ring, and will have been swept by then
	case report.OwnedByOther(state):
		return move.Refuse("%s has been shard %s of another Stoker deployment: "+
			"if that no longer uses it, add --wipe to delete all it holds", n.Addr, report.ID)
	}
	return move.Refuse("%s holds %d keys: use an empty server, or add --wipe to delete them", n.Addr, report.Keys)
}

// sameServer returns the index of the first of others that is n's server, by whatever address; or -1.
func (reports Reports) sameServer(n topology.Node, others []topology.Node) int {
	return slices.IndexFunc(others, func(other topology.Node) bool {
		return reports[other].Err == nil && reports[other].RunID == reports[n].RunID
	})
}

// majorVersion returns 0 for a version that it cannot read.
func majorVersion(version string) int {
	digits, _, _ := strings.Cut(version, ".")
	major, _ := strconv.Atoi(digits)
	return major
}
