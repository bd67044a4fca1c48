// Package trial runs a deployment that lasts as long as one process, on a user's database and on Redis servers of its
// own. It steers that deployment through the API, as a user would.
//
// Read trial.go first, for the life of a trial. start.go brings it up, file.go follows stoker.yaml, and remove.go cleans up.
package trial

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/trialdb"
	"github.com/stokercache/stoker/internal/store/redis/spawn"
)

const (
	// shards is how many servers join the ring. One more is started, for the user to add.
	shards = 2
	// renewInterval is how often the claim is renewed.
	renewInterval = time.Second
	ownConns      = 2
)

// Trial is what a trial is run with.
type Trial struct {
	// Env is from env.Env.ForTrial.
	Env env.Env
	// Path is that of stoker.yaml.
	Path string
	// Serve runs all the services in Env until ctx ends, and API calls them. setUp is closed once reads can be cached.
	Serve  func(ctx context.Context, setUp <-chan struct{}) error
	API    api.Client
	Report Reporter
}

// Reporter tells the user what happens. Its methods are called one at a time.
type Reporter interface {
	// Creating comes before anything is made in the database.
	Creating(name env.Name, removalSQL string)
	// Removed follows each removal of a trial, this or an abandoned one. err says why it has failed.
	Removed(name env.Name, removalSQL string, err error)
	// Applied follows each time that the file was applied, and Refused each time that it was not.
	Applied(configure.Applied)
	Refused(error)
	// Ready comes once reads are cached. spare is the address of a server that is not yet a shard.
	Ready(spare string)
}

// ErrLeftBehind is the error of a trial that could not remove itself. The Reporter has been told why.
var ErrLeftBehind = errors.New("the trial has not been removed from the database")

// Run runs the trial until ctx ends, and then removes it. Its error is a config.Problems if the first file is refused.
func (t Trial) Run(ctx context.Context) (err error) {
	redisPath, err := spawn.Find()
	if err != nil {
		return err
	}
	db, err := control.Open(ctx, t.Env, ownConns)
	if err != nil {
		return err
	}
	defer db.Close()
	claim, err := trialdb.Stake(ctx, t.Env)
	if err != nil {
		return err
	}
	defer claim.Close()

	if err := t.removeAbandoned(ctx, db); err != nil {
		return err
	}
	first, err := t.check(ctx, db)
	if err != nil {
		return err
	}
	var addrs []string
	for range shards + 1 {
		server, err := spawn.Start(ctx, redisPath)
		if err != nil {
			return err
		}
		defer server.Stop()
		addrs = append(addrs, server.Addr)
	}

	t.Report.Creating(t.Env.Name, trialdb.RemovalSQL(t.Env.Name))
	err = t.serve(ctx, db, claim, first, addrs)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	return errors.Join(err, t.removeOwn(ctx, db))
}

// serve runs the services and steers them, until ctx ends or something fails. They have stopped when it returns.
func (t Trial) serve(ctx context.Context, db *control.DB, claim *trialdb.Claim, first version, addrs []string) error {
	setUp := make(chan struct{})
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error {
		err := t.Serve(ctx, setUp)
		if err == nil && ctx.Err() == nil {
			return errors.New("the services have stopped")
		}
		return err
	})
	tasks.Go(func() error { return t.keepClaim(ctx, db, claim) })
	tasks.Go(func() error {
		err := t.start(ctx, db, first, addrs[:shards])
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			return err
		}
		close(setUp)
		t.Report.Ready(addrs[shards])
		t.follow(ctx, first)
		return nil
	})
	return tasks.Wait()
}

// keepClaim renews the claim. It fails once the schema has been dropped, by a teardown or by a trial
// that started while Postgres had no connection from this one.
func (t Trial) keepClaim(ctx context.Context, db *control.DB, claim *trialdb.Claim) error {
	hadSchema := false
	for loop.Sleep(ctx, renewInterval) {
		if err := claim.Renew(ctx); err != nil {
			continue // the services log that Postgres is away
		}
		hasSchema, err := trialdb.HasSchema(ctx, db)
		if err == nil && hadSchema && !hasSchema {
			return fmt.Errorf("the schema %s has been dropped: run `stoker dev` again", t.Env.Name.Postgres())
		}
		hadSchema = hadSchema || hasSchema
	}
	return nil
}
