package demo

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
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
		if lags, err = s.measureLag(ctx); ctx.Err() != nil && len(lags) > 0 {
			err = nil
		}
	})
	return func() ([]time.Duration, error) {
		cancel()
		wg.Wait()
		return lags, err
	}
}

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
		want, err := probe.Write(ctx, s.DB)
		committed := time.Now()
		for got := int64(-1); err == nil && got < want; {
			if got >= 0 {
				loop.Sleep(ctx, 200*time.Microsecond)
			}
			var value []byte
			if value, err = client.Get(ctx, probe.Key()); err == nil {
				got, err = probe.Version(value)
			}
			if time.Since(committed) > 30*time.Second {
				err = errors.New("a commit was not read within 30s")
			}
		}
		if err != nil {
			return lags, err
		}
		lags = append(lags, time.Since(committed))
	}
	return lags, ctx.Err()
}
