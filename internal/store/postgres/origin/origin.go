// Package origin reads the application's rows, under a cap on concurrent queries. The cap is what
// protects Postgres when the cache fails.
//
// origin.go has the pool, and is the place to start. load.go reads the values of keys, and keys.go runs
// the queries that list keys. Both send their SQL through query.go. replica.go moves loads to a replica,
// share.go keeps one family from taking the whole pool, and security.go finds those that row security applies to.
package origin

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Timeout bounds one load, with its wait for a connection.
const Timeout = 10 * time.Second

// Origin is a pool of connections for loads. Its size is the cap.
type Origin struct {
	pool    *pgxpool.Pool
	shares  *shares
	replica *replica // may be nil
	// Queries and Keys count the loads that reached Postgres, and their keys.
	Queries, Keys atomic.Uint64
	// ReplicaQueries counts those of the queries that the replica served.
	ReplicaQueries atomic.Uint64
}

// Open returns an Origin that runs at most limit queries at a time on the primary,
// and as many on the replica if replicaURL is not empty.
func Open(ctx context.Context, url, replicaURL string, limit int) (*Origin, error) {
	pool, err := control.NewPool(ctx, url, limit)
	if err != nil {
		return nil, err
	}
	if replicaURL == "" {
		return &Origin{pool: pool, shares: newShares(limit)}, nil
	}

	replicaPool, err := control.NewReplicaPool(ctx, replicaURL, limit)
	if err != nil {
		pool.Close()
		return nil, fmt.Errorf("the replica: %w", err)
	}
	return &Origin{pool: pool, shares: newShares(limit), replica: &replica{pool: replicaPool, primary: pool}}, nil
}

// Close waits for the loads in flight and closes the pool.
func (o *Origin) Close() {
	o.pool.Close()
	if o.replica != nil {
		o.replica.pool.Close()
	}
}

// Use lends out a connection that is in no transaction, to load some keys of a family. If the
// connection breaks, load is called once more.
func (o *Origin) Use(ctx context.Context, f *family.Family, keys int, load func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()

	if err := o.shares.take(ctx, f.Name); err != nil {
		return fmt.Errorf("get one of %d connections to Postgres, or of the family's share of them: %w", o.pool.Config().MaxConns, err)
	}
	defer o.shares.giveBack(f.Name)

	for try := 1; ; try++ {
		conn, err := o.pool.Acquire(ctx)
		if err != nil {
			return fmt.Errorf("get one of %d connections to Postgres: %w", o.pool.Config().MaxConns, err)
		}
		o.Queries.Add(1)
		o.Keys.Add(uint64(keys))

		err = load(ctx, conn.Conn())
		broken := conn.Conn().IsClosed()
		conn.Release()

		tryAgain := err != nil && broken && try == 1 && ctx.Err() == nil
		if !tryAgain {
			return err
		}
		o.pool.Reset() // after a restart of Postgres, the other connections are dead too
	}
}
