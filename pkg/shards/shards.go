// Package shards is for tools that work on Stoker's Redis servers, such as one that fills many keys
// at a time. Applications want package cache.
//
// It has no way to clear a key, since a clear that does not pass through the WAL is not repeated on
// a replica that is promoted. Use cache.Client.Invalidate.
package shards

import (
	"cmp"
	"context"
	"crypto/tls"
	"os"
	"time"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Options applies to every shard.
type Options struct {
	Username, Password string
	// SentinelPassword is for the Sentinels, if they ask for one.
	SentinelPassword string
	// TLS, if not nil, is for every server and Sentinel. With no ServerName, each is checked against the host of its address.
	TLS *tls.Config
	// Timeout bounds each call to a shard, and a read may wait as long again to be sent. The default is 1s.
	Timeout time.Duration
}

// Config stands in for the STOKER_ variables, where it is not zero.
type Config struct {
	Name, SchemaDatabase string
	Redis                *Options
}

// Fleet is the shards of one deployment. It reads the ring from Postgres for each call, and is safe for concurrent use.
type Fleet struct {
	db     *control.DB
	states *control.Watcher
	fleet  *shards.Fleet
	origin *origin.Origin
	end    context.CancelFunc
}

// Open connects to the application's database, which must be the primary. ctx bounds only the opening.
func Open(ctx context.Context, databaseURL string, c Config) (*Fleet, error) {
	variables, err := env.Load(ctx, os.Getenv)
	if err != nil {
		return nil, err
	}
	variables.DatabaseURL = databaseURL
	variables.Name = cmp.Or(env.Name(c.Name), variables.Name)
	variables.SchemaDatabase = cmp.Or(c.SchemaDatabase, variables.SchemaDatabase)
	if err := variables.Name.Check(); err != nil {
		return nil, err
	}
	redis := shards.OptionsOf(variables)
	if c.Redis != nil {
		redis = shards.Options(*c.Redis)
	}

	db, err := control.Open(ctx, variables, 1)
	if err != nil {
		return nil, err
	}
	loads, err := origin.Open(ctx, databaseURL, "", variables.MaxQueries)
	if err != nil {
		db.Close()
		return nil, err
	}

	life, end := context.WithCancel(context.Background())
	f := &Fleet{db: db, states: control.NewWatcher(life, db.Conn, nil), fleet: shards.NewFleet(redis), origin: loads, end: end}
	if _, err := f.states.Refresh(ctx); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Close closes all connections.
func (f *Fleet) Close() {
	f.end()
	f.fleet.Close()
	f.origin.Close()
	f.db.Close()
}
