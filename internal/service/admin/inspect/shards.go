package inspect

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/exiles"
)

// Health is whether a shard can be used.
type Health string

// The values of Health.
const (
	Up        Health = "up"
	Down      Health = "down"
	Untrusted Health = "untrusted"
)

// ShardStatus is one server.
type ShardStatus struct {
	ID     string `json:"id"`
	Addr   string `json:"addr"`
	Weight int    `json:"weight"`
	// Role is "member", "joining", "leaving", or "out" for one that died and may rejoin.
	Role    string  `json:"role"`
	Share   float64 `json:"share"` // of the reads, by the ring
	Health  Health  `json:"health"`
	Problem string  `json:"problem,omitempty"`

	Keys       int64 `json:"keys"`
	UsedMemory int64 `json:"used_memory_bytes"`
	MaxMemory  int64 `json:"max_memory_bytes"`
	// Filling is nil unless the shard is short of memory.
	Filling *Filling `json:"filling,omitempty"`
	// HeartbeatAge is in seconds, and nil if no heartbeat has reached the shard.
	HeartbeatAge *float64 `json:"heartbeat_age_seconds"`
}

// describeShards calls the servers of the ring, and then lists them before the exiles.
// It makes the leader's own check, so that it finds a server down that refuses writes.
func (in *Inspector) describeShards(ctx context.Context, state *deployment.State) ([]ShardStatus, error) {
	out, err := exiles.Out(ctx, in.db.Conn, state)
	if err != nil {
		return nil, err
	}
	nodes := state.Nodes()
	for _, e := range out {
		nodes = append(nodes, e.Node())
	}
	reports := rollcall.Check(ctx, in.fleet, state.Layout, nodes)

	all := describeRing(state, reports, len(out), in.states.Age)
	for i, n := range state.Nodes() {
		all[i].Filling = in.describeFilling(ctx, state, n, reports[n])
	}
	for _, e := range out {
		all = append(all, describeExile(state, e, reports[e.Node()]))
	}
	return all, nil
}

// describeRing describes the servers of both sides. out is the number of exiles, and age measures by Postgres's clock.
func describeRing(state *deployment.State, reports health.Reports, out int, age func(time.Time) time.Duration) []ShardStatus {
	serving := state.Table(state.Serving())
	shares := move.Shares(serving.Ring)
	weights := map[string]int{}
	for _, m := range slices.Concat(state.Source.Ring.Members(), state.Target.Ring.Members()) {
		weights[m.ID] = m.Weight
	}
	fate := fateOfTheDown(state, reports, out)

	all := []ShardStatus{}
	for _, n := range state.Nodes() {
		report := reports[n]
		shard := ShardStatus{
			ID:         n.ID,
			Addr:       n.Addr,
			Weight:     weights[n.ID],
			Role:       roleOf(state.Layout, n),
			Keys:       report.Keys,
			UsedMemory: report.UsedMemory,
			MaxMemory:  report.MaxMemory,
		}
		if serving.Node(n.ID) == n {
			shard.Share = shares[n.ID]
		}
		shard.Health, shard.Problem = healthOf(state, n, report, fate)
		if shard.Health == Up && report.Watermark.LSN > 0 {
			shard.HeartbeatAge = new(age(report.Watermark.Time).Seconds())
		}
		all = append(all, shard)
	}
	return all
}

func roleOf(l *topology.Layout, n topology.Node) string {
	switch {
	case l.Source.Node(n.ID) != n:
		return "joining"
	case l.Target.Node(n.ID) != n:
		return "leaving"
	}
	return "member"
}

// fateOfTheDown says what the leader will do about the shards that do not answer.
func fateOfTheDown(state *deployment.State, reports health.Reports, out int) string {
	down := 0
	for _, n := range state.Nodes() {
		if reports[n].Err != nil {
			down++
		}
	}
	failover := state.Config.Failover
	if health.FailoverOn(state) && health.MayForce(down, len(state.Nodes()), out, failover.MaxShare) {
		return fmt.Sprintf("It is forced out after %v", failover.After)
	}
	return "It is not forced out unasked, since failover is off, too many are down, or the pool is yet to be taken over"
}

func healthOf(state *deployment.State, n topology.Node, report health.Report, fate string) (_ Health, problem string) {
	switch {
	case report.Err != nil:
		return Down, fmt.Sprintf("%s. %s; `admin shard remove %s --force` does so now, and gives up its plain keys",
			strings.TrimSuffix(report.Err.Error(), "."), fate, n.ID)
	case report.OwnedByOther(state):
		return Untrusted, fmt.Sprintf("another deployment has taken the server of %s: "+
			"run `admin shard replace %[1]s HOST:PORT --force`", n.ID)
	case !report.Trusted:
		return Untrusted, n.ID + " has restarted, failed over or been flushed, " +
			"and is not used until it has caught up, been emptied or been forced out"
	}
	return Up, ""
}

func describeExile(state *deployment.State, e health.Exile, report health.Report) ShardStatus {
	s := ShardStatus{ID: e.ID, Addr: e.Addr, Weight: e.Weight, Role: "out", Health: Untrusted}
	if report.Err != nil {
		s.Health = Down
	}

	firstProbation := state.Config.Failover.RejoinAfter
	fate := fmt.Sprintf("rejoins once it has answered and taken writes for %v", e.Probation(firstProbation))
	answersButUnfit := report.Err == nil && !report.MayEmpty(state)
	if firstProbation == 0 || answersButUnfit {
		fate = fmt.Sprintf("rejoins only by `admin shard add %s %s --wipe`", e.ID, e.Addr)
	}
	switch {
	case !state.IsParked(e.Node()):
	case report.Err == nil:
		fate = "commands on its plain keys fail until they have been copied to the other shards, which must be up and have room. It " + fate
	default:
		fate = "commands on its plain keys fail until it answers or failover.plain_after has passed. It " + fate
	}
	s.Problem = fmt.Sprintf("%s was forced out, and %s; "+
		"`admin shard replace %[1]s HOST:PORT` or `admin shard remove %[1]s` gives it up", e.ID, fate)
	return s
}
