package controller

import (
	"context"
	"fmt"

	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/changelog"
)

// unlessCopy refuses a request in a copy of the database, before it can call a shard or Kafka.
func unlessCopy[In, Out any](ctx context.Context, c *Controller, do func(context.Context, In) (Out, error), in In) (out Out, _ error) {
	if err := c.home.RequireOwn(ctx); err != nil {
		return out, err
	}
	return do(ctx, in)
}

// Adopt makes a copy of the database the deployment's own.
func (c *Controller) Adopt(ctx context.Context, request home.Adoption) (home.Adopted, error) {
	return c.home.Adopt(ctx, request)
}

// Submit checks a request for a move and queues it. A forced one takes effect at once.
func (c *Controller) Submit(ctx context.Context, r move.Request) (moves.Move, error) {
	return unlessCopy(ctx, c, c.mover.Submit, r)
}

// Preview makes the checks of Submit, and changes nothing.
func (c *Controller) Preview(ctx context.Context, r move.Request) (moves.Preview, error) {
	return unlessCopy(ctx, c, c.mover.Preview, r)
}

// Steer pauses, resumes, cancels or rolls back a move, or sets its rate.
func (c *Controller) Steer(ctx context.Context, s move.Steering) (moves.Move, error) {
	return unlessCopy(ctx, c, c.mover.Steer, s)
}

// Move returns one move, or moves.ErrNoMove.
func (c *Controller) Move(ctx context.Context, id int64) (moves.Move, error) {
	return c.mover.Move(ctx, id)
}

// Apply makes a stoker.yaml the configuration.
func (c *Controller) Apply(ctx context.Context, text []byte, options configure.ApplyOptions) (configure.Applied, error) {
	if err := c.home.RequireOwn(ctx); err != nil {
		return configure.Applied{}, err
	}
	return c.configurer.Apply(ctx, text, options)
}

// Plan says what Apply would do.
func (c *Controller) Plan(ctx context.Context, text []byte, options configure.ApplyOptions) (configure.Planned, error) {
	if err := c.home.RequireOwn(ctx); err != nil {
		return configure.Planned{}, err
	}
	return c.configurer.Plan(ctx, text, options)
}

// Import makes a running pool of twemproxy the ring.
func (c *Controller) Import(ctx context.Context, request configure.Import) (configure.Imported, error) {
	return unlessCopy(ctx, c, c.configurer.Import, request)
}

// Upgrade takes the deployment to the latest format.
func (c *Controller) Upgrade(ctx context.Context) (configure.Upgraded, error) {
	if err := c.home.RequireOwn(ctx); err != nil {
		return configure.Upgraded{}, err
	}
	return c.configurer.Upgrade(ctx)
}

// Teardown removes Stoker from the database, and empties the shards.
func (c *Controller) Teardown(ctx context.Context, t configure.Teardown) (configure.TornDown, error) {
	return c.configurer.Teardown(ctx, t)
}

// Status returns the state of the whole deployment.
func (c *Controller) Status(ctx context.Context) (inspect.Status, error) {
	return c.inspector.Status(ctx)
}

// Overview returns all that the dashboard shows.
func (c *Controller) Overview(ctx context.Context) (inspect.Overview, error) {
	return c.inspector.Overview(ctx)
}

// Doctor checks Postgres, Kafka and every shard.
func (c *Controller) Doctor(ctx context.Context) inspect.Diagnosis {
	return c.inspector.Doctor(ctx)
}

// Locate says where a key lies.
func (c *Controller) Locate(ctx context.Context, key string) (inspect.Location, error) {
	return c.inspector.Locate(ctx, key)
}

// Explain looks at a key in Redis, in Postgres and in Kafka.
func (c *Controller) Explain(ctx context.Context, key string) (inspect.Explanation, error) {
	return c.inspector.Explain(ctx, key)
}

// HotKeys returns the keys that are read most, and the biggest.
func (c *Controller) HotKeys(ctx context.Context) (heat.Report, error) {
	return c.inspector.HotKeys(ctx)
}

// Audit compares one page of a shard's keys with Postgres.
func (c *Controller) Audit(ctx context.Context, r audit.Request) (audit.Result, error) {
	return c.auditor.Audit(ctx, r)
}

// Changes returns up to limit of the changes that Record has written down, newest first, from before an id if that is not 0.
func (c *Controller) Changes(ctx context.Context, before int64, limit int) ([]changelog.Change, error) {
	return changelog.List(ctx, c.db.Conn, before, limit)
}

// Record writes down who asks for a change, runs do if that has worked, and writes down what do says of the outcome.
func (c *Controller) Record(ctx context.Context, caller, route, request string, do func() (outcome string)) error {
	id, err := changelog.Begin(ctx, c.db, caller, route, request)
	if err != nil {
		return fmt.Errorf("record the change: %w", err)
	}
	outcome := do()
	c.log.Info("a change was asked for",
		"caller", caller, "route", route, "request", changelog.Storable(request), "outcome", changelog.Storable(outcome))

	// A failure here is no error: the log has the outcome, and a teardown takes the table along.
	_ = changelog.End(context.WithoutCancel(ctx), c.db, id, outcome)
	return nil
}
