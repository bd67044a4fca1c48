// Package trialdb keeps trials from leaving anything in a database.
//
// Read claim.go first, for how a trial shows that it is running. remove.go finds and drops what is left of one that is not.
package trialdb

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Claim is a connection that has a trial's name. While there is one, no other trial takes this one for dead.
type Claim struct{ pool *pgxpool.Pool }

// Stake opens a trial's claim. That must come before anything is created in its name.
func Stake(ctx context.Context, vars env.Env) (*Claim, error) {
	// A pooler would not keep the connection's name.
	settings, err := control.ParseURL(cmp.Or(vars.ReplicationURL, vars.DatabaseURL))
	if err != nil {
		return nil, err
	}
	settings.ConnConfig.RuntimeParams["application_name"] = vars.Name.Postgres()
	delete(settings.ConnConfig.RuntimeParams, "replication")
	// With two, one is open while the pool replaces the other for its age.
	settings.MinConns = 2
	settings.MaxConns = 2
	settings.MaxConnLifetimeJitter = settings.MaxConnLifetime
	pool, err := pgxpool.NewWithConfig(ctx, settings)
	if err != nil {
		return nil, err
	}

	claim := &Claim{pool: pool}
	if err := claim.Renew(ctx); err != nil {
		claim.Close()
		return nil, fmt.Errorf("connect to Postgres: %w", err)
	}
	return claim, nil
}

// Renew opens the connection again if it has broken.
func (c *Claim) Renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	return c.pool.Ping(ctx)
}

// Close ends the claim.
func (c *Claim) Close() { c.pool.Close() }
