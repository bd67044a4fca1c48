package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// errNoEpoch is the error for an epoch that is not in the history.
var errNoEpoch = errors.New("no such epoch")

// head names the present state. It is cheap to read, and tells whether the state has changed.
type head struct {
	incarnation string
	epoch       int64
	now         time.Time // by Postgres's clock
}

func (c Conn) head(ctx context.Context) (head, error) {
	var present head
	err := c.QueryRow(ctx, `SELECT stoker.incarnation(), (SELECT coalesce(max(epoch), 0) FROM stoker.rings), clock_timestamp()`).
		Scan(&present.incarnation, &present.epoch, &present.now)
	return present, c.explainSetUp(err)
}

// explainSetUp names the fix for the errors of a process's first query, which come from a wrong set-up.
func (c Conn) explainSetUp(err error) error {
	const (
		noSchema, noTable, noFunction = "3F000", "42P01", "42883"
		noRights                      = "42501"
		inRecovery                    = "55000"
	)
	switch {
	case HasCode(err, noSchema, noTable, noFunction):
		return fmt.Errorf("this database has no schema %s yet: "+
			"start `admin serve` with the same database, STOKER_NAME and STOKER_SCHEMA_DATABASE", c.Name.Postgres())
	case HasCode(err, noRights):
		return fmt.Errorf("%w: give this role its rights with grants.sql", err)
	case HasCode(err, inRecovery):
		return errReplica
	}
	return err
}

// Latest reads the present state.
func (c Conn) Latest(ctx context.Context) (*deployment.State, error) {
	present, err := c.head(ctx)
	if err != nil {
		return nil, err
	}
	return c.present(ctx, present, false)
}

// present reads the state that a head names, as checkHome lets a process have it.
func (c Conn) present(ctx context.Context, named head, knownOwn bool) (*deployment.State, error) {
	stored, err := c.At(ctx, named.incarnation, named.epoch)
	if err != nil {
		return nil, err
	}
	return c.checkHome(ctx, stored, knownOwn)
}

// At reads the state of an epoch as it was stored, whosever the database is.
func (c Conn) At(ctx context.Context, incarnation string, epoch int64) (*deployment.State, error) {
	state := &deployment.State{
		Layout: &topology.Layout{Incarnation: incarnation, Epoch: epoch, Phase: topology.Stable},
		Config: new(config.Default()),
	}
	if err := c.load(ctx, state); err != nil {
		return nil, fmt.Errorf("read epoch %d: %w", epoch, err)
	}
	state.Families = &state.Config.Families
	return state, nil
}

// withheld is what an epoch keeps from the proxy's clients, as it is stored.
type withheld struct {
	Parked   []topology.Parked       `json:"parked,omitempty"`
	Retiring []family.Set            `json:"retiring,omitempty"`
	Together *deployment.Withholding `json:"together,omitempty"`
	Former   *ring.Ring              `json:"former,omitempty"`
}

// load fills in a state that has its epoch and the defaults.
func (c Conn) load(ctx context.Context, state *deployment.State) (err error) {
	if state.Epoch == 0 { // it has no row, and no shards
		state.Target.Ring, err = ring.New(state.Config.Placement)
		state.Source = state.Target
		return err
	}

	var (
		source *topology.Table // stored only during a move
		body   []byte          // nil at the first format until a configuration has been applied
		kept   withheld        // read as JSON, since the schema may not have its column yet
	)
	err = c.QueryRow(ctx, `
		SELECT r.phase, r.source, r.target, r.terms, r.shared, r.held, coalesce(r.config, 0), c.body,
			CASE WHEN r.phase <> 'stable' THEN 0
				ELSE (SELECT coalesce(max(epoch), 0) + 1 FROM stoker.rings WHERE epoch < $1 AND phase <> 'stable') END,
			coalesce(nullif(to_jsonb(r) -> 'withheld', 'null'), '{}')
		FROM stoker.rings r LEFT JOIN stoker.configs c ON c.version = r.config WHERE r.epoch = $1`, state.Epoch).
		Scan(&state.Phase, &source, &state.Target, &state.Terms, &state.AwaitsTakeover, &state.Held, &state.ConfigVersion,
			&body, &state.StableSince, &kept)
	if errors.Is(err, pgx.ErrNoRows) {
		return errNoEpoch
	}
	if err != nil {
		return err
	}

	state.Parked = kept.Parked
	state.Former = kept.Former
	state.Retiring = kept.Retiring
	state.Withholding = kept.Together
	state.Source = state.Target
	if source != nil {
		state.Source = *source
	}

	if body == nil {
		state.Config.Format = config.FirstFormat
		return nil
	}
	if err := json.Unmarshal(body, state.Config); err != nil {
		return err
	}
	if state.Config.Format < config.FirstFormat || state.Config.Format > config.Format {
		return fmt.Errorf("its configuration has format %d, which this release does not know: upgrade Stoker", state.Config.Format)
	}
	return nil
}

// Change runs do on the present state, in a transaction that excludes every other Change.
//
// Where the schema is Apart, what do does through App is a second transaction. That
// commits last, so a table is never published, or a note read, before the epoch that holds its families.
func (db *DB) Change(ctx context.Context, do func(Conn, *deployment.State) error) error {
	return db.ChangeAnywhere(ctx, func(tx Conn, state *deployment.State) error {
		if err := state.CheckOwn(); err != nil {
			return err
		}
		return do(tx, state)
	})
}

// ChangeAnywhere is Change for a database that need not be the deployment's own.
func (db *DB) ChangeAnywhere(ctx context.Context, do func(Conn, *deployment.State) error) error {
	if !db.Apart() {
		return db.change(ctx, nil, do)
	}
	return db.app.Tx(ctx, func(app Conn) error {
		// The lock in the schema's database ends at its commit, which would let the next Change overtake this one here.
		if _, err := app.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext($1::text), 1)`, db.Name.Postgres()); err != nil {
			return err
		}
		return db.change(ctx, &DB{Conn: app}, do)
	})
}

// change is the part of Change in the schema's database. app is the open transaction in the application's, or nil.
func (db *DB) change(ctx context.Context, app *DB, do func(Conn, *deployment.State) error) error {
	return db.Tx(ctx, func(tx Conn) error {
		if _, err := tx.Exec(ctx, `SELECT FROM stoker.deployment FOR UPDATE`); err != nil {
			return err
		}
		tx.app = app
		state, err := tx.Latest(ctx)
		if err != nil {
			return err
		}
		return do(tx, state)
	})
}

// Reincarnate ends an incarnation, unless it has ended already. No shard is trusted in the next.
func (db *DB) Reincarnate(ctx context.Context, incarnation string) error {
	// The generation is random, since the lost future may have had the next number. It keeps any count of adoptions.
	_, err := db.Write(ctx, `
		UPDATE stoker.deployment SET generation = coalesce(substring(generation FROM '^[0-9]+[.]'), '') || left(md5(gen_random_uuid()::text), 8)
		WHERE stoker.incarnation() = $1`, incarnation)
	return err
}

// Publish stores state as the epoch after its own, within a Change, and returns that epoch.
func (c Conn) Publish(ctx context.Context, state *deployment.State) (*deployment.State, error) {
	next := state.With(*state.Layout)
	next.Epoch++
	next.StableSince = 0

	// The terms of servers that have left are dropped.
	next.Terms = map[string]int64{}
	for _, node := range state.Nodes() {
		next.Terms[node.Addr] = state.Terms[node.Addr]
	}
	var source *topology.Table
	if state.Phase != topology.Stable {
		source = &state.Source
	}

	// Version 0 has nothing but a format. The first release knows no such version, and has none in its place.
	version := &state.ConfigVersion
	if state.ConfigVersion == 0 && state.Config.Format == config.FirstFormat {
		version = nil
	}

	var kept *withheld
	if len(state.Parked)+len(state.Retiring) > 0 || state.Withholding != nil || state.Former != nil {
		kept = &withheld{Parked: state.Parked, Retiring: state.Retiring, Together: state.Withholding, Former: state.Former}
	}
	_, err := c.Exec(ctx, `
		INSERT INTO stoker.rings (epoch, phase, source, target, config, held, terms, shared, withheld)
		VALUES ($1, $2, $3::text::jsonb, $4::text::jsonb, $5::bigint, coalesce($6::text[], '{}'), $7::text::jsonb, $8, $9::text::jsonb)`,
		next.Epoch, string(state.Phase), JSON(source), JSON(&state.Target),
		version, state.Held, JSON(&next.Terms), state.AwaitsTakeover, JSON(kept))
	if err != nil {
		return next, err
	}

	// Sync wants a watermark under the new epoch, and a new shard has none at all.
	_, err = c.Emit(ctx, invalidation.Note{})
	return next, err
}
