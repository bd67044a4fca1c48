package repair

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/episodes"
	"github.com/stokercache/stoker/internal/store/postgres/flushlog"
)

var errRewound = errors.New("the shards are ahead of the database, which must have been restored: every family will be flushed")

// longestGap is what the time between two visits counts as at most, and what it counts as if another leader made the first.
const longestGap = 4 * time.Second

// Checker is the duty that checks the shards of the ring.
type Checker struct {
	*Repairer
	failing health.Streaks
	// visitedAt is when its last check began, and is zero before the first.
	visitedAt time.Time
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
	reports, sightings, err := c.visit(ctx, state, began)
	if err != nil {
		return 0, err
	}
	c.reports.Store(&reports)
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

	failing, repairErr := c.treat(ctx, state, reports, sightings, lastSeen)
	c.failing = c.failing.Extend(failing, began)
	pause := checkInterval - time.Since(began)

	forceErr := c.forceOut(ctx, state, c.failing)
	alertErr := c.alert(ctx, state, lastSeen, reports)
	sealErr := c.seal(ctx, state, reports)
	return pause, errors.Join(repairErr, forceErr, alertErr, sealErr)
}

// visit calls every shard, and records what it has seen.
func (c *Checker) visit(ctx context.Context, state *deployment.State, began time.Time) (health.Reports, health.Sightings, error) {
	sightings, sightingsErr := admindb.ReadSightings(ctx, c.db.Conn)
	flushTries, flushesErr := flushlog.Tries(ctx, c.db.Conn)
	vouching, vouchingErr := c.db.LastVouching(ctx)
	if err := errors.Join(sightingsErr, flushesErr, vouchingErr); err != nil {
		return nil, sightings, err
	}
	sinceLast := min(began.Sub(c.visitedAt), longestGap)
	c.visitedAt = began
	visit := sightings.Visit + max(1, sinceLast.Milliseconds())

	reports := rollcall.Visit(ctx, c.fleet, state.Layout, visit)
	sightings = sightings.After(state, reports, visit, flushTries).NoteLostRing(state, reports, vouching.BeganEpoch)
	return reports, sightings, admindb.SaveSightings(ctx, c.db, sightings)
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
	ctx context.Context, state *deployment.State, reports health.Reports, sightings health.Sightings, lastSeen map[string]health.Episode,
) (failing []topology.Node, _ error) {
	var failures []error
	for _, n := range state.Nodes() {
		switch health.Assess(state, n, reports, lastSeen[n.ID].RunID) {
		case health.Healthy:
		case health.Repairable:
			server := health.Survivor{Report: reports[n], Want: trust.IdentityOf(state.Layout, n), Sightings: sightings}
			if err := c.repair(ctx, server); err != nil {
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
