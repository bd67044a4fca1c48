package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

// This file starts replicated Redis and twemproxy. They are always local processes, as they dial each other.

// LocalShard is Shard for a server that has or is a replica.
func (d *Deployment) LocalShard(id string, args ...string) *Shard {
	d.T.Helper()
	return d.shardOn(id, testserver.Own(d.T, func() (*local.Server, error) {
		return local.StartRedis(d.T.Context(), append([]string{"--repl-diskless-sync-delay", "0"}, args...)...)
	}))
}

// Info returns a field of the server's INFO, or "" if it does not answer.
func (s *Shard) Info(field string) string {
	_, rest, _ := strings.Cut(s.Redis.Info(s.d.Ctx()).Val(), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// Follow makes s a replica of primary, and waits until it is in step.
func (s *Shard) Follow(primary *Shard) *Shard {
	s.d.T.Helper()
	s.d.Check(s.Redis.ReplicaOf(s.d.Ctx(), "127.0.0.1", local.Port(primary.Server.Addr)).Err())
	s.AwaitInStep(primary)
	return s
}

// AwaitInStep waits until s has all that primary has now.
func (s *Shard) AwaitInStep(primary *Shard) {
	s.d.T.Helper()
	offset := func(s *Shard) (n int64) {
		_, _ = fmt.Sscan(s.Info("master_repl_offset"), &n)
		return n
	}
	want := offset(primary)
	s.d.Await("a replica to be in step", func() bool {
		return s.Info("master_link_status") == "up" && s.Info("master_replid") == primary.Info("master_replid") && offset(s) >= want
	})
}

// CutOffReplicas cuts s's replicas off until it restarts, or release is called.
func (s *Shard) CutOffReplicas() (release func()) {
	s.d.T.Helper()
	s.d.Check(s.Redis.Do(s.d.Ctx(), "ACL", "SETUSER", "default", "-psync", "-sync").Err())
	s.d.Check(s.Redis.ClientKillByFilter(s.d.Ctx(), "TYPE", "replica").Err())
	return func() { s.d.Check(s.Redis.Do(s.d.Ctx(), "ACL", "SETUSER", "default", "+@all").Err()) }
}

// Group is a primary and a replica under three Sentinels.
type Group struct {
	Addr      string
	Servers   [2]*Shard
	sentinels []*Conn
}

// sentinelConfig takes the Sentinel's port, the group's name and the primary's port.
const sentinelConfig = `bind 127.0.0.1
port %s
sentinel monitor %s 127.0.0.1 %s 2
sentinel down-after-milliseconds %[2]s 2000
sentinel failover-timeout %[2]s 4000
`

// Group starts one, with the first server as its primary.
func (d *Deployment) Group(id string) *Group {
	d.T.Helper()
	primary := d.LocalShard(id)
	replica := d.LocalShard(id).Follow(primary)
	group := &Group{Servers: [2]*Shard{primary, replica}}

	var addrs []string
	for range 3 {
		sentinel := d.peer("redis-sentinel", func(p *local.Process, addr string) error {
			p.Args = []string{"sentinel.conf"}
			return p.Write("sentinel.conf", fmt.Sprintf(sentinelConfig, local.Port(addr), id, local.Port(primary.Addr)))
		})
		addrs = append(addrs, sentinel.Addr)
		group.sentinels = append(group.sentinels, d.Dial(sentinel.Addr))
	}
	group.Addr = "sentinel://" + strings.Join(addrs, ",") + "/" + id

	for _, c := range group.sentinels {
		d.Await("the Sentinels to meet", func() bool { return strings.Contains(c.Do("INFO sentinel"), "slaves=1,sentinels=3") })
	}
	return group
}

// Roles returns the primary and the replica, as the first Sentinel has them.
func (g *Group) Roles() (primary, replica *Shard) {
	reply := g.sentinels[0].Do("SENTINEL get-master-addr-by-name " + g.Servers[0].ID)
	if strings.HasSuffix(reply, " "+local.Port(g.Servers[0].Server.Addr)) {
		return g.Servers[0], g.Servers[1]
	}
	return g.Servers[1], g.Servers[0]
}

// Cluster is a Redis Cluster of three masters. The replica of Nodes[i] is Nodes[i+3].
type Cluster struct {
	Addr  string
	Nodes []*Shard // each with its id in the cluster
	d     *Deployment
}

// Cluster starts one.
func (d *Deployment) Cluster() *Cluster {
	d.T.Helper()
	const masters, slots = 3, 16384
	var (
		nodes    []*Shard
		firstBus string
	)
	for i := range 2 * masters {
		bus := local.Port(d.freeAddr())
		node := d.LocalShard("", "--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-node-timeout", "3000",
			"--cluster-replica-validity-factor", "0", "--cluster-allow-replica-migration", "no")
		node.ID = node.Redis.ClusterMyID(d.Ctx()).Val()
		nodes = append(nodes, node)

		d.Check(node.Redis.Do(d.Ctx(), "CLUSTER", "SET-CONFIG-EPOCH", i+1).Err())
		if i < masters {
			d.Check(node.Redis.Do(d.Ctx(), "CLUSTER", "ADDSLOTSRANGE", i*slots/masters, (i+1)*slots/masters-1).Err())
		}
		if i == 0 {
			firstBus = bus
		} else {
			d.Check(node.Redis.Do(d.Ctx(), "CLUSTER", "MEET", "127.0.0.1", local.Port(nodes[0].Addr), firstBus).Err())
		}
	}
	for i, s := range nodes[masters:] {
		d.Await("a replica to meet its master", func() bool { return s.Redis.ClusterReplicate(d.Ctx(), nodes[i].ID).Err() == nil })
	}

	cluster := &Cluster{Addr: "cluster://" + nodes[0].Addr + "," + nodes[1].Addr, Nodes: nodes, d: d}
	cluster.AwaitCalm()
	return cluster
}

// Roles returns the master and the replica of one of the three pairs.
func (c *Cluster) Roles(pair int) (master, replica *Shard) {
	if c.Nodes[pair].Info("role") == "master" {
		return c.Nodes[pair], c.Nodes[pair+3]
	}
	return c.Nodes[pair+3], c.Nodes[pair]
}

// AwaitCalm waits until every node agrees on three masters, each with a replica that is in step.
func (c *Cluster) AwaitCalm() {
	c.d.T.Helper()
	unsettled := func(s *Shard) bool {
		nodes := s.Redis.ClusterNodes(c.d.Ctx()).Val()
		paired := strings.Count(nodes, "slave") == 3 && strings.Count(nodes, "master") == 3
		if !paired || strings.Contains(nodes, "fail") {
			return true
		}
		serves := strings.Contains(s.Redis.ClusterInfo(c.d.Ctx()).Val(), "cluster_state:ok")
		return !serves || s.Info("master_link_status") == "down"
	}
	c.d.Await("the cluster to be calm", func() bool { return !slices.ContainsFunc(c.Nodes, unsettled) })
}

// Reshard moves slots between the masters of two pairs, with redis-cli.
func (c *Cluster) Reshard(from, to, slots int) error {
	source, _ := c.Roles(from)
	target, _ := c.Roles(to)
	output, err := exec.CommandContext(c.d.Ctx(), "redis-cli", "--cluster", "reshard", source.Addr,
		"--cluster-from", source.ID, "--cluster-to", target.ID, "--cluster-slots", fmt.Sprint(slots), "--cluster-yes").CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, local.Tail(string(output), 1000))
	}
	return nil
}

// Twemproxy starts it with one pool that has these settings. It returns the file too.
func (d *Deployment) Twemproxy(settings string) (s *local.Server, file string) {
	d.T.Helper()
	s = d.peer("nutcracker", local.Twemproxy(settings))
	text, err := os.ReadFile(filepath.Join(s.Runner.(*local.Process).Dir, "nutcracker.yml"))
	d.Check(err)
	return s, string(text)
}
