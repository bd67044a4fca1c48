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
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// errNoEpoch is the error for an epoch that is not in the history.
var errNoEpoch = errors.New("no such epoch")

type head struct {
	incarnation string
	epoch       int64
	now         time.Time
}

func (c Conn) head(ctx context.Context) (h head, err error) {
	err = c.QueryRow(ctx, `SELECT stoker.incarnation(), (SELECT coalesce(max(epoch), 0) FROM stoker.rings), clock_timestamp()`).
		Scan(&h.incarnation, &h.epoch, &h.now)
	switch {
	case HasCode(err, "3F000", "42P01", "42883"):
		err = fmt.Errorf("this database has no schema %s yet: start `admin serve` with the same database, STOKER_NAME and STOKER_SCHEMA_DATABASE", c.Name.Postgres())
	case HasCode(err, "42501"):
		err = fmt.Errorf("%w: give this role its rights with grants.sql", err)
	case HasCode(err, "55000"):
		err = errors.New("this database is a replica: use the URL of the primary")
	}
	return h, err
}

// Latest reads the present state.
func (c Conn) Latest(ctx context.Context) (*deployment.State, error) {
	h, err := c.head(ctx)
	if err != nil {
		return nil, err
	}
	return c.At(ctx, h.incarnation, h.epoch)
}

// At reads the state of an epoch.
func (c Conn) At(ctx context.Context, incarnation string, epoch int64) (*deployment.State, error) {
	s := &deployment.State{Layout: &topology.Layout{Incarnation: incarnation, Epoch: epoch, Phase: topology.Stable}, Config: new(config.Default())}
	var (
		source *topology.Table
		body   []byte
		err    error
	)
	if epoch == 0 {
		s.Target.Ring, err = ring.New(s.Config.Placement)
	} else {
		err = c.QueryRow(ctx, `
			SELECT r.phase, r.source, r.target, r.terms, r.shared, r.held, coalesce(r.config, 0), c.body
			FROM stoker.rings r LEFT JOIN stoker.configs c ON c.version = r.config WHERE r.epoch = $1`, epoch).
			Scan(&s.Phase, &source, &s.Target, &s.Terms, &s.AwaitsTakeover, &s.Held, &s.ConfigVersion, &body)
	}
	if errors.Is(err, pgx.ErrNoRows) {
		err = errNoEpoch
	}
	if err == nil && body != nil {
		err = json.Unmarshal(body, s.Config)
	}
	if err == nil && s.Config.Format != config.Format {
		err = fmt.Errorf("its configuration has format %d, which this release does not know: upgrade Stoker", s.Config.Format)
	}
	if err != nil {
		return nil, fmt.Errorf("read epoch %d: %w", epoch, err)
	}
	if s.Source = s.Target; source != nil {
		s.Source = *source
	}
	return s, nil
}

// Change runs do on the present state, in a transaction that excludes every other Change.
//
// Where the schema is Apart, what do does through App is a second transaction. That
// commits last, so a table is never published, or a note read, before the epoch that holds its families.
func (db *DB) Change(ctx context.Context, do func(Conn, *deployment.State) error) error {
	change := func(app *DB) error {
		return db.Tx(ctx, func(c Conn) error {
			if _, err := c.Exec(ctx, `SELECT FROM stoker.deployment FOR UPDATE`); err != nil {
				return err
			}
			s, err := c.Latest(ctx)
			if err != nil {
				return err
			}
			c.app = app
			return do(c, s)
		})
	}
	if !db.Apart() {
		return change(nil)
	}
	return db.app.Tx(ctx, func(app Conn) error {
		if _, err := app.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext($1::text), 1)`, db.Name.Postgres()); err != nil {
			return err
		}
		return change(&DB{Conn: app})
	})
}

// Reincarnate ends an incarnation, unless it has ended already. No shard is trusted in the next.
func (db *DB) Reincarnate(ctx context.Context, incarnation string) error {
	// At random, since the lost future may have had the next number.
	_, err := db.Write(ctx, `UPDATE stoker.deployment SET generation = left(md5(gen_random_uuid()::text), 8) WHERE stoker.incarnation() = $1`, incarnation)
	return err
}

// Publish stores s as the epoch after its own, within a Change, and returns that epoch.
func (c Conn) Publish(ctx context.Context, s *deployment.State) (*deployment.State, error) {
	next := s.With(*s.Layout)
	next.Epoch++
	next.Terms = map[string]int64{}
	for _, n := range s.Nodes() {
		next.Terms[n.Addr] = s.Terms[n.Addr]
	}
	var source *topology.Table
	if s.Phase != topology.Stable {
		source = &s.Source
	}
	_, err := c.Exec(ctx, `
		INSERT INTO stoker.rings (epoch, phase, source, target, config, held, terms, shared)
		VALUES ($1, $2, $3::text::jsonb, $4::text::jsonb, nullif($5::bigint, 0), coalesce($6::text[], '{}'), $7::text::jsonb, $8)`,
		next.Epoch, string(s.Phase), JSON(source), JSON(&s.Target), s.ConfigVersion, s.Held, JSON(&next.Terms), s.AwaitsTakeover)
	if err == nil {
		// Sync wants a watermark under the new epoch, and a new shard has none at all.
		_, err = c.Emit(ctx, invalidation.Note{})
	}
	return next, err
}

// JSON returns *v as the argument for a parameter of type text, or nil if v is.
// Such an argument works in every query mode of pgx.
func JSON[T any](v *T) *string {
	if v == nil {
		return nil
	}
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // only types that always encode are stored
	}
	return new(string(data))
}
