package repair

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/episodes"
)

var errRewound = errors.New("the shards are ahead of the database, which must have been restored: every shard will be emptied")

// Checker is the duty that checks the shards of the ring.
type Checker struct {
	*Repairer
	failing health.Streaks
}

// NewChecker returns the duty for one spell as leader.
func (r *Repairer) NewChecker() *Checker { return &Checker{Repairer: r} }

// Step repairs the shards that are not trusted, and forces out those that stay of no use.
func (c *Checker) Step(ctx context.Context) (time.Duration, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	if err := state.CheckOwn(); err != nil {
		return 0, err
	}

	began := time.Now()
	reports := rollcall.Check(ctx, c.fleet, state.Layout, state.Nodes())
	c.metrics.observe(state.Epoch, reports, c.states.Age)
	if err := c.checkForRewind(ctx, state, reports); err != nil {
		return 0, err
	}
	mayRepair, err := c.home.MayTakeOver(ctx, state, reports)
	if !mayRepair {
		return home.Interval, err
	}

	lastSeen, err := episodes.Read(ctx, c.db.Conn)
	if err != nil {
		return 0, err
	}

	failing, repairErr := c.treat(ctx, state, reports, lastSeen)
	c.failing = c.failing.Extend(failing, began)
	pause := checkInterval - time.Since(began)

	forceErr := c.forceOut(ctx, state, c.failing)
	alertErr := c.alert(ctx, state, lastSeen, reports)
	sealErr := c.seal(ctx, state, reports)
	return pause, errors.Join(repairErr, forceErr, alertErr, sealErr)
}

// seal finishes an upgrade on the shards that did not answer at the time.
func (c *Checker) seal(ctx context.Context, state *deployment.State, reports health.Reports) error {
	var failures error
	for _, n := range state.FromFirstFormat() {
		if reports[n].Trusted && !reports[n].Sealed {
			failures = errors.Join(failures, c.fleet.Seal(ctx, state.Layout, n))
		}
	}
	return failures
}

// treat repairs the shards that can be repaired, and returns those that are of no use even so.
func (c *Checker) treat(
	ctx context.Context, state *deployment.State, reports health.Reports, lastSeen map[string]health.Episode,
) (failing []topology.Node, _ error) {
	var failures []error
	for _, n := range state.Nodes() {
		switch health.Assess(state, n, reports, lastSeen[n.ID].RunID) {
		case health.Healthy:
		case health.Repairable:
			if err := c.repair(ctx, n, reports[n]); err != nil {
				failures = append(failures, err)
				failing = append(failing, n)
			}
		case health.Stranger:
			if _, failedBefore := c.failing[n]; !failedBefore {
				c.log.Warn("a shard's address has another server, with keys of its own: "+
					"if they can go, run `admin shard replace --force --wipe`", "shard", n.String())
			}
			failing = append(failing, n)
		case health.Unusable:
			failing = append(failing, n)
		}
	}
	return failing, errors.Join(failures...)
}

// checkForRewind starts a new incarnation if a shard has seen an epoch or a WAL
// position that Postgres, asked after the shard, has not reached.
func (c *Checker) checkForRewind(ctx context.Context, state *deployment.State, reports health.Reports) error {
	epoch, lsn := reports.Furthest(state.Incarnation)
	rewound, err := admindb.Behind(ctx, c.db.Conn, epoch, lsn)
	if err != nil || !rewound {
		return err
	}
	return errors.Join(errRewound, c.db.Reincarnate(ctx, state.Incarnation))
}
