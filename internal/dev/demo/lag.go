package demo

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/pkg/cache"
)

// probeLag keeps changing a cached row and timing how long a client, which does
// not Sync, goes on reading the old one. stop returns at least one time, or an error.
func (s *Shop) probeLag(ctx context.Context) (stop func() ([]time.Duration, error)) {
	ctx, cancel := context.WithCancel(ctx)
	var (
		lags []time.Duration
		err  error
		wg   sync.WaitGroup
	)
	wg.Go(func() {
		lags, err = s.measureLag(ctx)
		if ctx.Err() != nil && len(lags) > 0 {
			err = nil // being stopped is how it is meant to end
		}
	})
	return func() ([]time.Duration, error) {
		cancel()
		wg.Wait()
		return lags, err
	}
}

// measureLag takes a sample ten times a second. It always ends with an error, if only that of ctx.
func (s *Shop) measureLag(ctx context.Context) (lags []time.Duration, _ error) {
	client, err := s.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	if _, err := client.Get(ctx, probe.Key()); err != nil {
		return nil, err
	}

	for loop.Sleep(ctx, 100*time.Millisecond) {
		version, err := probe.Write(ctx, s.DB)
		if err != nil {
			return lags, err
		}
		lag, err := awaitVersion(ctx, client, version)
		if err != nil {
			return lags, err
		}
		lags = append(lags, lag)
	}
	return lags, ctx.Err()
}

// awaitVersion reads the probe until it shows a version that has just been committed, and returns how long that took.
func awaitVersion(ctx context.Context, client *cache.Client, want int64) (time.Duration, error) {
	committed := time.Now()
	for {
		value, err := client.Get(ctx, probe.Key())
		if time.Since(committed) > 30*time.Second {
			return 0, errors.New("a commit was not read within 30s")
		}
		if err != nil {
			return 0, err
		}
		got, err := probe.Version(value)
		if err != nil {
			return 0, err
		}
		if got >= want {
			return time.Since(committed), nil
		}
		loop.Sleep(ctx, 200*time.Microsecond)
	}
}
