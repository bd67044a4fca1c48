package controller

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/capture"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// applyPatience is how long Apply waits for Kafka, and then for the families to become active.
const applyPatience = 10 * time.Second

// Applied is the outcome of Apply.
type Applied struct {
	Version  int64    `json:"version"`
	Changed  bool     `json:"changed"`
	Families []string `json:"families"`
	// Flushed names the families that are new, mean something else, or are gone.
	Flushed []string `json:"flushed"`
	// Pending names those that are read from Postgres until an invalidator has taken them up.
	Pending  []string         `json:"pending"`
	Warnings []config.Problem `json:"warnings"`
}

// Apply makes a stoker.yaml the configuration. An error that is a config.Problems has changed no family.
func (c *Controller) Apply(ctx context.Context, text []byte) (Applied, error) {
	file, err := stokeryaml.Parse(text)
	if err != nil {
		return Applied{}, err
	}
	next, warnings, err := catalog.Compile(ctx, c.db, file)
	if err == nil {
		err = c.prepare(ctx, next)
	}
	if err != nil {
		return Applied{}, err
	}
	result := Applied{Families: []string{}, Flushed: []string{}, Warnings: append([]config.Problem{}, warnings...)}
	for _, f := range next.Families.All() {
		result.Families = append(result.Families, f.Name)
	}
	if err := c.change(ctx, func(tx control.Conn, state *deployment.State) error { return store(ctx, tx, state, next, &result) }); err != nil {
		return Applied{}, err
	}
	if len(result.Flushed) > 0 && c.states.Current().AwaitsTakeover {
		result.Warnings = append(result.Warnings, config.Problem{Message: "the pool is still shared with twemproxy: none of its clients may use these families' keys any more"})
	}
	if result.Changed {
		c.log.Info("applied a configuration", "version", result.Version, "flushed", result.Flushed)
	}
	for began := time.Now(); ; {
		state, err := c.states.Refresh(ctx)
		if err != nil {
			return Applied{}, err
		}
		if result.Pending = append([]string{}, state.Held...); len(state.Held) == 0 || time.Since(began) > applyPatience {
			return result, nil
		}
		loop.Sleep(ctx, busyInterval)
	}
}

// prepare sets up the topics, the publication and the slot.
func (c *Controller) prepare(ctx context.Context, next *config.Config) (err error) {
	patient, cancel := context.WithTimeout(ctx, applyPatience)
	defer cancel()
	for err = c.bus.EnsureTopics(patient); err != nil; {
		if !loop.Sleep(patient, pollInterval) {
			return err
		}
		if again := c.bus.EnsureTopics(patient); patient.Err() == nil {
			err = again
		}
	}
	if next.Debezium.On() {
		return nil
	}
	if err := catalog.EnsureSlot(ctx, c.db); err != nil {
		return err
	}
	// In this order: with no configuration after the slot was read, nothing before it can matter.
	slot, err := catalog.ReadSlot(ctx, c.db.Conn)
	if err != nil {
		return err
	}
	state, err := c.states.Refresh(ctx)
	if err == nil && state.ConfigVersion == 0 {
		err = capture.RecordPosition(ctx, c.db, state.Incarnation, slot.Confirmed)
	}
	return err
}

// store publishes the tables and an epoch in which the families that changed are held.
func store(ctx context.Context, tx control.Conn, state *deployment.State, next *config.Config, result *Applied) error {
	missing, err := publish(ctx, tx, next)
	if err != nil {
		return err
	}
	return save(ctx, tx, state, next, missing, result)
}

// save stores next, and holds and flushes the families that it changes or that are missing changes.
func save(ctx context.Context, tx control.Conn, state *deployment.State, next *config.Config, missing []*family.Family, result *Applied) (err error) {
	changed := state.Config.Families.Changed(next.Families)
	for _, f := range next.Families.All() {
		if !slices.Contains(changed, f) && (slices.Contains(missing, f) || next.Debezium != state.Config.Debezium) {
			changed = append(changed, f)
		}
	}
	result.Version = state.ConfigVersion
	if result.Changed = state.ConfigVersion == 0 || len(changed) > 0 || *control.JSON(state.Config) != *control.JSON(next); !result.Changed {
		return nil
	}

	after := state.With(*state.Layout)
	after.Held = nil
	for _, f := range next.Families.All() {
		if slices.Contains(changed, f) || !state.Cacheable(f) {
			after.Held = append(after.Held, f.Name)
		}
	}
	flushes := []invalidation.Flush{}
	for _, f := range changed {
		reason := invalidation.ReasonConfig
		if !next.Families.Keeps(f) {
			reason = invalidation.ReasonRemoved
		}
		flushes = append(flushes, invalidation.FlushOf(f, reason))
		if !slices.Contains(result.Flushed, f.Name) {
			result.Flushed = append(result.Flushed, f.Name)
		}
	}
	if after.ConfigVersion, err = tx.SaveConfig(ctx, next, flushes); err != nil {
		return err
	}
	result.Version = after.ConfigVersion
	if _, err = tx.Publish(ctx, after); err == nil && !state.Empty() && next.Placement != state.Config.Placement {
		_, err = enqueue(ctx, tx, move.Request{Kind: move.Rebalance})
	}
	return err
}
