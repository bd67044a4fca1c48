package controller

import (
	"cmp"
	"context"
	"fmt"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/ring"
)

// Status is the state of the whole deployment.
type Status struct {
	Schema    string         `json:"schema"`
	Epoch     int64          `json:"epoch"`
	Phase     topology.Phase `json:"phase"`
	Placement ring.Placement `json:"placement"`
	// AwaitsTakeover is set from an import until the takeover.
	AwaitsTakeover bool           `json:"shared_with_twemproxy"`
	ConfigVersion  int64          `json:"config_version"`
	Shards         []ShardStatus  `json:"shards"`
	Families       []FamilyStatus `json:"families"`
	// Moves has those that have not ended, and the last one in any case.
	Moves            []Move `json:"moves"`
	Capturing        bool   `json:"capturing"`
	WALRetainedBytes int64  `json:"wal_held_bytes"`
	UnsentEvents     int64  `json:"unsent_events"`
}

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
	// HeartbeatAge is in seconds, and nil if no heartbeat has reached the shard.
	HeartbeatAge *float64 `json:"heartbeat_age_seconds"`
}

// FamilyStatus is one family.
type FamilyStatus struct {
	Name   string `json:"name"`
	Key    string `json:"key"`
	Active bool   `json:"active"`
	// Waiting says what a family that is not active needs.
	Waiting string `json:"waiting,omitempty"`
}

// Status calls every shard, so it takes as long as the slowest.
func (c *Controller) Status(ctx context.Context) (Status, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return Status{}, err
	}
	capturing, held, err := c.capturing(ctx, state)
	if err != nil {
		return Status{}, err
	}
	s := Status{
		Epoch: state.Epoch, Phase: state.Phase, Placement: state.Target.Ring.Placement(), ConfigVersion: state.ConfigVersion,
		AwaitsTakeover: state.AwaitsTakeover, Schema: c.db.Name.Postgres(), Capturing: capturing, WALRetainedBytes: held,
	}
	if state.Empty() {
		s.Placement = state.Config.Placement
	}
	if s.Families, err = c.describeFamilies(ctx, state); err != nil {
		return Status{}, err
	}
	if s.Moves, err = c.describeMoves(ctx, state, `WHERE m.finished_at IS NULL OR m.id = (SELECT max(id) FROM stoker.moves)`); err != nil {
		return Status{}, err
	}
	out, err := exiles(ctx, c.db.Conn, state)
	if err != nil {
		return Status{}, err
	}
	s.Shards = c.describeShards(ctx, state, out)
	return s, c.db.QueryRow(ctx, `SELECT count(*) FROM stoker.outbox WHERE sent_at IS NULL`).Scan(&s.UnsentEvents)
}

// capturing reports whether an invalidator captures, and the WAL that Stoker's own slot holds.
func (c *Controller) capturing(ctx context.Context, state *deployment.State) (active bool, held int64, _ error) {
	slot, err := catalog.ReadSlot(ctx, c.db.Conn)
	if err == nil && state.Config.Debezium.On() {
		slot.Active, err = c.db.RoleTaken(ctx, control.Capturer)
	}
	return slot.Active, slot.RetainedBytes, err
}

func (c *Controller) describeFamilies(ctx context.Context, state *deployment.State) ([]FamilyStatus, error) {
	waiting := "for an invalidator to take it up"
	var shapes catalog.Shapes
	if len(state.Held) > 0 {
		writers, err := heldWriters(ctx, c.db.Conn, state)
		if err == nil {
			shapes, err = catalog.ReadShapes(ctx, c.db.Conn, state.Config)
		}
		if err != nil {
			return nil, err
		}
		for _, w := range writers[:min(len(writers), 5)] {
			if w.PID == 0 {
				waiting += ", and for a prepared transaction to end"
			} else {
				waiting += fmt.Sprintf(", and for the transaction of pid %d to end", w.PID)
			}
		}
	}
	all := []FamilyStatus{}
	for _, f := range state.Config.Families.All() {
		s := FamilyStatus{Name: f.Name, Key: f.Pattern.String(), Active: state.Cacheable(f)}
		if !s.Active {
			s.Waiting = cmp.Or(shapes.Uncaptured(state.Config, f), waiting)
		}
		all = append(all, s)
	}
	return all, nil
}

func (c *Controller) describeShards(ctx context.Context, state *deployment.State, out []exile) []ShardStatus {
	serving := state.Table(state.Serving())
	shares, weights := sharesOf(serving.Ring), map[string]int{}
	for _, m := range append(state.Source.Ring.Members(), state.Target.Ring.Members()...) {
		weights[m.ID] = m.Weight
	}
	all := []ShardStatus{}
	nodes, failing := state.Nodes(), 0
	for _, e := range out {
		nodes = append(nodes, e.Node())
	}
	reports := c.check(ctx, state.Layout, nodes)
	for _, n := range state.Nodes() {
		if reports[n].err != nil {
			failing++
		}
	}
	failover, fate := state.Config.Failover, "It is not forced out unasked, since failover is off, too many are down, or the pool is yet to be taken over"
	if failover.After > 0 && !state.AwaitsTakeover && move.MayForce(failing, len(state.Nodes()), len(out), failover.MaxShare) {
		fate = fmt.Sprintf("It is forced out after %v", failover.After)
	}
	for _, n := range state.Nodes() {
		r := reports[n]
		s := ShardStatus{ID: n.ID, Addr: n.Addr, Weight: weights[n.ID], Role: "member", Health: Up, Keys: r.Keys, UsedMemory: r.UsedMemory, MaxMemory: r.MaxMemory}
		if state.Source.Node(n.ID) != n {
			s.Role = "joining"
		} else if state.Target.Node(n.ID) != n {
			s.Role = "leaving"
		}
		if serving.Node(n.ID) == n {
			s.Share = shares[n.ID]
		}
		switch {
		case r.err != nil:
			s.Health, s.Problem = Down, fmt.Sprintf("%v. %s; `admin shard remove %s --force` does so now", r.err, fate, n.ID)
		case r.ownedByOther(state):
			s.Health, s.Problem = Untrusted, fmt.Sprintf("another deployment has taken the server of %s: run `admin shard replace %[1]s HOST:PORT --force`", n.ID)
		case !r.Trusted:
			s.Health, s.Problem = Untrusted, n.ID+" has restarted, failed over or been flushed, and is not used until it has caught up, been emptied or been forced out"
		case r.Watermark.LSN > 0:
			s.HeartbeatAge = new(c.states.Age(r.Watermark.Time).Seconds())
		}
		all = append(all, s)
	}
	for _, e := range out {
		all = append(all, describeExile(state, e, reports[e.Node()]))
	}
	return all
}

func describeExile(state *deployment.State, e exile, r report) ShardStatus {
	s := ShardStatus{ID: e.ID, Addr: e.Addr, Weight: e.Weight, Role: "out", Health: Untrusted}
	fate := fmt.Sprintf("rejoins once it has answered for %v", move.Probation(state.Config.Failover.RejoinAfter, e.Strikes))
	if r.err != nil {
		s.Health = Down
	}
	if state.Config.Failover.RejoinAfter == 0 || r.err == nil && !r.mayReturn(state) {
		fate = fmt.Sprintf("rejoins only by `admin shard add %s %s --wipe`", e.ID, e.Addr)
	}
	s.Problem = fmt.Sprintf("%s was forced out, and %s; `admin shard replace %[1]s HOST:PORT` or `admin shard remove %[1]s` gives it up", e.ID, fate)
	return s
}

func sharesOf(r *ring.Ring) map[string]float64 {
	shares := map[string]float64{}
	for _, s := range r.Spans() {
		shares[s.Owner] += s.Share()
	}
	return shares
}
