package controller

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/pkg/events"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// arcsDrawn is how finely a ring is drawn.
	arcsDrawn    = 720
	recentEvents = 12
)

// Overview is all that the dashboard shows.
type Overview struct {
	Status  Status         `json:"status"`
	Arcs    []Arc          `json:"arcs"`
	Now     pulse.Report   `json:"now"`
	Events  []events.Admin `json:"events"`
	Changes []Change       `json:"changes"`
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
func (c *Controller) Overview(ctx context.Context) (o Overview, err error) {
	if o.Status, err = c.Status(ctx); err != nil {
		return o, err
	}
	state := c.states.Current()
	o.Arcs, o.MaxStaleness = arcsOf(state.Layout), state.Config.MaxStaleness.Seconds()
	var errs [3]error
	o.Now, errs[0] = pulse.Gather(ctx, c.db.Conn)
	o.Changes, errs[1] = c.Changes(ctx, 0, recentEvents)
	o.Events, errs[2] = control.Collect(ctx, c.db.Conn, pgx.RowTo[events.Admin], `SELECT event::jsonb FROM stoker.outbox ORDER BY id DESC LIMIT $1`, recentEvents)
	return o, errors.Join(errs[:]...)
}

func arcsOf(l *topology.Layout) []Arc {
	arcs := []Arc{}
	owner := func(r *ring.Ring, i int) string { return r.OwnerAt(uint32((float64(i) + 0.5) / arcsDrawn * (1 << 32))) }
	for i := 0; i < arcsDrawn && len(l.Target.Addrs) > 0; i++ {
		from, to := owner(l.Source.Ring, i), owner(l.Target.Ring, i)
		if n := len(arcs); n == 0 || arcs[n-1].From != from || arcs[n-1].To != to {
			arcs = append(arcs, Arc{Start: float64(i) / arcsDrawn, From: from, To: to, Moving: l.Source.Node(from) != l.Target.Node(to)})
		}
		arcs[len(arcs)-1].End = float64(i+1) / arcsDrawn
	}
	return arcs
}
