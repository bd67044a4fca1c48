package inspect

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/activation"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/outbox"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/ring"
)

// writersNamed bounds the transactions that a held family is said to wait for.
const writersNamed = 5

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
	Moves            []moves.Move `json:"moves"`
	Capturing        bool         `json:"capturing"`
	WALRetainedBytes int64        `json:"wal_held_bytes"`
	// OldestWriter names the oldest open write transaction, while there is no slot or it retains half of max_wal_held.
	OldestWriter string `json:"oldest_writer,omitempty"`
	UnsentEvents int64  `json:"unsent_events"`
	Format       int    `json:"format"`
	// Copy says that the database is, or may be, a copy of the deployment's own, and why. No shard is used then.
	Copy string `json:"copy,omitempty"`
	// Route is the way by which changes reach the shards.
	Route config.Route `json:"route"`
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
func (in *Inspector) Status(ctx context.Context) (Status, error) {
	state, err := in.states.Refresh(ctx)
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Schema:         in.db.Name.Postgres(),
		Epoch:          state.Epoch,
		Phase:          state.Phase,
		Placement:      state.Target.Ring.Placement(),
		AwaitsTakeover: state.AwaitsTakeover,
		ConfigVersion:  state.ConfigVersion,
		Copy:           in.home.Why(state),
		Format:         state.Config.Format,
		Route:          in.route(),
	}
	if state.Empty() {
		status.Placement = state.Config.Placement // which the first shards will get
	}

	capture, err := in.capture(ctx, state)
	if err != nil {
		return Status{}, err
	}
	status.Capturing = capture.active
	status.WALRetainedBytes = capture.retainedBytes
	if capture.obstacle != nil {
		status.OldestWriter = capture.obstacle.String()
	}

	status.Families, err = in.describeFamilies(ctx, state, capture)
	if err != nil {
		return Status{}, err
	}
	status.Moves, err = moves.Recent(ctx, in.db.Conn, state)
	if err != nil {
		return Status{}, err
	}
	status.Shards, err = in.describeShards(ctx, state)
	if err != nil {
		return Status{}, err
	}
	status.UnsentEvents, err = outbox.CountUnsent(ctx, in.db.Conn)
	return status, err
}

// captureState is how the reading of changes stands.
type captureState struct {
	active        bool
	slotMissing   bool  // though there are families, and they need one
	retainedBytes int64 // by Stoker's own slot
	obstacle      *replication.Writer
}

func (in *Inspector) capture(ctx context.Context, state *deployment.State) (captureState, error) {
	slot, err := replication.ReadSlot(ctx, in.db.Conn)
	found := captureState{retainedBytes: slot.RetainedBytes}
	if err != nil {
		return found, err
	}
	if state.Config.Debezium.On() {
		found.active, err = in.db.RoleTaken(ctx, control.Capturer)
		return found, err
	}

	found.active = slot.Active && slot.Usable()
	found.slotMissing = !slot.Usable() && state.ConfigVersion > 0
	found.obstacle, err = replication.Obstacle(ctx, in.db.Conn, slot, state.Config.MaxWALHeld)
	return found, err
}

func (in *Inspector) describeFamilies(ctx context.Context, state *deployment.State, capture captureState) ([]FamilyStatus, error) {
	var (
		writers []activation.Writer
		shapes  publication.Shapes
		err     error
	)
	if len(state.Held) > 0 {
		writers, err = configure.HeldWriters(ctx, in.db.Conn, state)
		if err != nil {
			return nil, err
		}
		shapes, err = publication.ReadShapes(ctx, in.db.Conn, state.Config)
		if err != nil {
			return nil, err
		}
	}

	all := []FamilyStatus{}
	for _, f := range state.Config.Families.All() {
		s := FamilyStatus{Name: f.Name, Key: f.Pattern.String(), Active: state.Cacheable(f)}
		if !s.Active {
			s.Waiting = cmp.Or(shapes.Uncaptured(state.Config, f), slotWaitsFor(capture), holdWaitsFor(writers))
		}
		all = append(all, s)
	}
	return all, nil
}

// slotWaitsFor says what keeps every family held while there is no slot, and is "" if there is one.
func slotWaitsFor(capture captureState) string {
	switch {
	case !capture.slotMissing:
		return ""
	case capture.obstacle != nil:
		return fmt.Sprintf("for a new replication slot, which waits for %v", capture.obstacle)
	}
	return "for an invalidator to make a new replication slot"
}

// holdWaitsFor says what keeps a family held whose tables are in order.
func holdWaitsFor(writers []activation.Writer) string {
	waits := []string{"for an invalidator to take it up"}
	for _, w := range writers[:min(len(writers), writersNamed)] {
		if w.PID == 0 {
			waits = append(waits, "for a prepared transaction to end")
		} else {
			waits = append(waits, fmt.Sprintf("for the transaction of pid %d to end", w.PID))
		}
	}
	return strings.Join(waits, ", and ")
}
