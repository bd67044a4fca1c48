package takeover

import (
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// maxExamples bounds the keys that a refusal names.
	maxExamples = 3
	// maxCarriedBytes is the size of the biggest key that is carried, as in a move.
	maxCarriedBytes = 64 << 20
)

// Census counts what a takeover would do to a pool's keys.
type Census struct {
	state   *deployment.State // as Begin has returned it
	request move.Request
	servers map[topology.Node]*tally

	onlyCopies examples // strays that are not carried, and that their holder does not have
	rivals     examples // strays that would be carried, and that another server has too
	tooBig     examples
	tagHelps   bool // a tag would take one of onlyCopies along
	carries    bool
}

// tally is the counts of one server.
type tally struct {
	keys, strays int
	gainedBytes  int64
}

// NewCensus returns an empty one. state is what Begin has returned.
func NewCensus(state *deployment.State, request move.Request) *Census {
	census := &Census{state: state, request: request, servers: map[topology.Node]*tally{}}
	for _, n := range state.Nodes() {
		census.servers[n] = &tally{}
	}
	return census
}

// Saw counts a key that lies on n, and reports whether it IsStray or IsCarried.
func (c *Census) Saw(n topology.Node, key string) bool {
	c.servers[n].keys++
	return c.IsStray(n, key) || c.IsCarried(n, key)
}

// IsStray reports whether a key that lies on n is a stray before the takeover.
func (c *Census) IsStray(n topology.Node, key string) bool {
	holder := c.state.Holder(topology.Target, key)
	if c.state.Former != nil {
		holder = c.state.FormerHolder(key)
	}
	return holder != n && c.state.IsPlain(key)
}

// IsCarried reports whether a key that lies on n would be carried to another server.
func (c *Census) IsCarried(n topology.Node, key string) bool {
	return c.state.Rehoming(key) && c.state.Holder(topology.Target, key) != n && c.state.IsPlain(key)
}

// Counterparts returns the servers on which a copy of one of n's strays matters.
func (c *Census) Counterparts(n topology.Node, key string) []topology.Node {
	if !c.state.Rehoming(key) {
		return []topology.Node{c.state.Holder(topology.Target, key)}
	}
	var others []topology.Node
	for other := range c.servers {
		if other != n {
			others = append(others, other)
		}
	}
	return others
}

// AddStray counts one of n's strays. copied says whether any of its Counterparts has the key.
func (c *Census) AddStray(n topology.Node, key string, copied bool) {
	if c.state.Rehoming(key) {
		if copied {
			c.rivals.add(n, key)
		}
		return
	}
	c.servers[n].strays++
	if !copied {
		c.onlyCopies.add(n, key)
		c.tagHelps = c.tagHelps || c.state.Target.Ring.Hashing().Tag == "" && ring.Tag(key) != key
	}
}

// AddCarried counts a key that would leave n, with its size.
func (c *Census) AddCarried(n topology.Node, key string, bytes int64) {
	c.carries = true
	c.servers[n].gainedBytes -= bytes
	c.servers[c.state.Holder(topology.Target, key)].gainedBytes += bytes
	if bytes > maxCarriedBytes {
		c.tooBig.add(n, key)
	}
}

// Verdict returns a move.Refusal if the takeover might lose a key that it was not told to, or could not end.
func (c *Census) Verdict(reports map[topology.Node]trust.Report) error {
	if !c.request.Wipe {
		if err := c.checkLosses(); err != nil {
			return err
		}
	}
	if !c.carries {
		return nil
	}
	if c.tooBig.count > 0 {
		return move.Refuse("keys of over 64 MiB cannot be carried (%s): delete or split them", c.tooBig)
	}
	return c.checkServers(reports)
}

func (c *Census) checkLosses() error {
	const shared = "Another pool may share the server, or the file may not be the one in use"
	switch {
	case c.tagHelps:
		return move.Refuse("some keys lie only on a server where the pool does not put them (%s). A script writes such keys in a pool with "+
			"no hash_tag. To keep them, and keep the script working, add --hash-tag '{}'. If they can go, add --wipe", c.onlyCopies)
	case c.onlyCopies.count > 0:
		return move.Refuse("some keys lie only on a server where the pool does not put them (%s). "+shared+". If a script wrote them, "+
			"add --together PREFIX with how all its keys begin, or MIGRATE each to where `admin locate` puts it. If they can go, add --wipe", c.onlyCopies)
	case c.rivals.count > 0:
		return move.Refuse("some keys that would be carried lie on several servers, and only one copy can be kept (%s). Delete the others, "+
			"or add --wipe to keep the one that GET finds, or any if it finds none", c.rivals)
	}
	for _, n := range c.state.Nodes() {
		if server := c.servers[n]; 10*server.strays > server.keys {
			return move.Refuse("%d of %d keys on %s do not lie where the pool puts them, and a takeover deletes those. "+
				shared+". If they can go, add --wipe", server.strays, server.keys, n)
		}
	}
	return nil
}

// checkServers refuses what would stop the carrying half way, with the keys withheld.
func (c *Census) checkServers(reports map[topology.Node]trust.Report) error {
	nodes := c.state.Nodes()
	for _, n := range nodes {
		report := reports[n]
		if first := reports[nodes[0]]; series(report.Version) != series(first.Version) {
			return move.Refuse("%s runs Redis %s and %s runs %s, and the older may not take the other's keys: give them one version",
				nodes[0], first.Version, n, report.Version)
		}
		if gain := c.servers[n].gainedBytes; report.MaxMemory > 0 && gain > roomOf(report) {
			return move.Refuse("the keys of a tag or a prefix share a shard, so %s would gain %d bytes, and has room for %d: raise its maxmemory",
				n, gain, roomOf(report))
		}
	}
	return nil
}

// series returns the first two parts of a version.
func series(version string) string { return version[:max(0, strings.LastIndexByte(version, '.'))] }

// roomOf returns the bytes that a server with a limit may gain. One that evicts is always full, and may turn over a tenth.
func roomOf(report trust.Report) int64 {
	free := max(0, report.MaxMemory-report.UsedMemory)
	if report.EvictionPolicy == "noeviction" {
		return free
	}
	return max(free, report.MaxMemory/10)
}

// examples counts keys, and names the first few.
type examples struct {
	count int
	first []string
}

func (e *examples) add(n topology.Node, key string) {
	e.count++
	if len(e.first) < maxExamples {
		e.first = append(e.first, fmt.Sprintf("%.80q on %s", key, n.ID))
	}
}

func (e examples) String() string {
	return fmt.Sprintf("%d found, such as %s", e.count, strings.Join(e.first, ", "))
}
