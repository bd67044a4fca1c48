package configure

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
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
	// Altered has the replica identities that were set.
	Altered []catalog.Alteration `json:"altered,omitempty"`
}

// ApplyOptions says what Apply may do beside storing the file.
type ApplyOptions struct {
	// AlterTables lets it set the replica identities that the rules need.
	AlterTables bool
}

// Apply makes a stoker.yaml the configuration. An error that is a config.Problems has changed no family.
func (c *Configurer) Apply(ctx context.Context, text []byte, options ApplyOptions) (Applied, error) {
	compiled, err := c.compile(ctx, text, options)
	if err != nil {
		return Applied{}, err
	}
	vetted, err := c.regrouper.Vet(ctx, compiled.Config)
	if err != nil {
		return Applied{}, err
	}
	altered := compiled.Alterations
	if len(altered) > 0 {
		if err := c.alter(ctx, altered); err != nil {
			return Applied{}, err
		}
		compiled, err = c.compile(ctx, text, ApplyOptions{})
		if err != nil {
			return Applied{}, err
		}
	}

	next, warnings := compiled.Config, compiled.Warnings
	aboutRoute, err := c.prepareRoute(ctx, next)
	if err != nil {
		return Applied{}, err
	}
	warnings = append(warnings, aboutRoute...)
	blocked, err := admindb.ReadBlockedDump(ctx, c.db.Conn)
	if err != nil {
		return Applied{}, err
	}
	if blocked != nil {
		warnings = append(warnings, config.Problem{Message: blocked.Found() + ": " + blocked.Fix()})
	}
	if !next.Debezium.On() {
		if err := c.ensureSlot(ctx); err != nil {
			return Applied{}, err
		}
	}

	var result saved
	err = c.regrouper.Change(ctx, vetted, func(tx control.Conn, state *deployment.State) (err error) {
		result, err = publishAndSave(ctx, tx, state, next)
		return err
	})
	if err != nil {
		return Applied{}, err
	}
	if len(result.flushed) > 0 && c.states.Current().AwaitsTakeover {
		warnings = append(warnings, config.Problem{
			Message: "the pool is still shared with twemproxy: none of its clients may use these families' keys any more",
		})
	}
	applied := describe(next, result, warnings)
	applied.Altered = altered
	if applied.Changed {
		c.log.Info("applied a configuration", "version", applied.Version, "flushed", applied.Flushed)
	}

	held, err := c.awaitActivation(ctx)
	if err != nil {
		return Applied{}, err
	}
	applied.Pending = append(applied.Pending, held...)
	return applied, nil
}

// describe returns an Applied with nothing pending. None of its lists is nil, so that each is an array in JSON.
func describe(next *config.Config, result saved, warnings []config.Problem) Applied {
	applied := Applied{
		Version:  result.version,
		Changed:  result.changed,
		Families: []string{},
		Flushed:  append([]string{}, result.flushed...),
		Pending:  []string{},
		Warnings: append([]config.Problem{}, warnings...),
	}
	for _, f := range next.Families.All() {
		applied.Families = append(applied.Families, f.Name)
	}
	return applied
}

// prepareRoute makes sure that changes can reach the shards under a configuration, and returns what the user should know of that.
func (c *Configurer) prepareRoute(ctx context.Context, next *config.Config) (warnings []config.Problem, _ error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	isFirstFormat := state.Config.Format == config.FirstFormat
	if isFirstFormat {
		warnings = append(warnings, config.Problem{
			Message: "this deployment has format 1, so every clear goes through Kafka, a flush holds up Sync, and no plain key outlives a failover: " +
				"once every process runs this release, run `admin upgrade`",
		})
	}

	needsKafka := isFirstFormat || next.InvalidateVia == config.ViaKafka || next.Debezium.On()
	switch {
	case c.bus != nil && needsKafka:
		return warnings, c.ensureTopics(ctx)
	case isFirstFormat:
		return nil, config.Problems{{Message: config.ErrNeedsKafka.Error()}}
	case needsKafka:
		return nil, config.Problems{{
			Message: "debezium and `invalidate_via: kafka` need Kafka: set STOKER_KAFKA_BROKERS, or take them out of the file",
		}}
	case c.bus != nil:
		// The topics are made on first use. Making them here only spares other consumers a wait.
		if c.bus.PingWithin(ctx, time.Second) == nil {
			return nil, c.ensureTopics(ctx)
		}
		return []config.Problem{{Message: "Kafka does not answer, so the journal and the events wait for it"}}, nil
	}
	return nil, nil
}

// ensureTopics tries for applyPatience, since Kafka may be starting beside the admin service.
func (c *Configurer) ensureTopics(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, applyPatience)
	defer cancel()
	err := c.bus.EnsureTopics(ctx)
	for err != nil && loop.Sleep(ctx, leader.PollInterval) {
		// A try that the deadline cuts short says less than the one before it.
		again := c.bus.EnsureTopics(ctx)
		if ctx.Err() == nil {
			err = again
		}
	}
	return err
}

// ensureSlot makes the replication slot. Before the first configuration it also
// records where the slot begins, so that capture does not take that for a gap.
func (c *Configurer) ensureSlot(ctx context.Context) error {
	if err := replication.EnsureSlot(ctx, c.db); err != nil {
		return err
	}

	// The slot is read before the state. If there is no configuration even afterwards, nothing before its position can matter.
	slot, err := replication.ReadSlot(ctx, c.db.Conn)
	if err != nil {
		return err
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return err
	}
	if state.ConfigVersion != 0 {
		return nil
	}
	return replication.RecordPosition(ctx, c.db, state.Incarnation, slot.Confirmed)
}

// awaitActivation waits up to applyPatience for the hold and any retiring to end, and returns the families that are still held.
func (c *Configurer) awaitActivation(ctx context.Context) (held []string, _ error) {
	began := time.Now()
	for {
		state, err := c.states.Refresh(ctx)
		if err != nil {
			return nil, err
		}
		if len(state.Held)+len(state.Retiring) == 0 || time.Since(began) > applyPatience {
			return state.Held, nil
		}
		loop.Sleep(ctx, leader.BusyInterval)
	}
}
