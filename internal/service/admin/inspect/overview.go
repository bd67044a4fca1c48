package inspect

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/changelog"
	"github.com/stokercache/stoker/internal/store/postgres/outbox"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// arcsDrawn is how finely a ring is drawn.
	arcsDrawn = 720
	// recentShown is how many events, and how many changes, the dashboard lists.
	recentShown = 12
)

// Overview is all that the dashboard shows.
type Overview struct {
	Status  Status             `json:"status"`
	Arcs    []Arc              `json:"arcs"`
	Now     activity.Report    `json:"now"`
	Events  []events.Admin     `json:"events"`
	Changes []changelog.Change `json:"changes"`
	// MaxStaleness is in seconds.
	MaxStaleness float64 `json:"max_staleness_seconds"`
}

// Arc is a stretch of the ring, in fractions of a turn and to the nearest half degree.
type Arc struct {
	Start  float64 `json:"start"`
	End    float64 `json:"end"`
	From   string  `json:"from"`
	To     string  `json:"to"`
	Moving bool    `json:"moving"`
}

// Overview calls every shard, as Status does.
func (in *Inspector) Overview(ctx context.Context) (Overview, error) {
	status, err := in.Status(ctx)
	if err != nil {
		return Overview{Status: status}, err
	}
	state := in.states.Current()
	now, pulseErr := pulse.Gather(ctx, in.db.Conn)
	changes, changesErr := changelog.List(ctx, in.db.Conn, 0, recentShown)
	recent, eventsErr := outbox.Recent(ctx, in.db.Conn, recentShown)
	overview := Overview{
		Status:       status,
		Arcs:         arcsOf(state.Layout),
		Now:          now,
		Events:       recent,
		Changes:      changes,
		MaxStaleness: state.Config.MaxStaleness.Seconds(),
	}
	return overview, errors.Join(pulseErr, changesErr, eventsErr)
}

// HotKeys returns the keys that the running clients and proxies read most, and the biggest.
func (in *Inspector) HotKeys(ctx context.Context) (heat.Report, error) {
	now, err := pulse.Gather(ctx, in.db.Conn)
	return now.Keys, err
}

// arcsOf samples the ring in the middle of each half degree, and joins the neighbours that have the same holders.
func arcsOf(l *topology.Layout) []Arc {
	arcs := []Arc{}
	if len(l.Target.Addrs) == 0 {
		return arcs
	}
	for i := range arcsDrawn {
		position := uint32((float64(i) + 0.5) / arcsDrawn * (1 << 32))
		from := l.Source.Ring.OwnerAt(position)
		to := l.Target.Ring.OwnerAt(position)

		continues := len(arcs) > 0 && arcs[len(arcs)-1].From == from && arcs[len(arcs)-1].To == to
		if !continues {
			moving := l.Source.Node(from) != l.Target.Node(to)
			arcs = append(arcs, Arc{Start: float64(i) / arcsDrawn, From: from, To: to, Moving: moving})
		}
		arcs[len(arcs)-1].End = float64(i+1) / arcsDrawn
	}
	return arcs
}
