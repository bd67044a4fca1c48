package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	items           = 20_000
	readsPerSecond  = 8_000
	writesPerSecond = 40
	leadSeconds     = 3 // are watched before a resize
	// probe is an event that only the measuring of lag touches.
	probe = workload.Item(items)
)

// second is what the readers did in one.
type second struct{ reads, loaded uint64 }

// watched is one resize.
type watched struct {
	seconds               []second // from leadSeconds before it
	warmKeys, warmQueries int64
	carried               int64
}

func (s *Shop) showLive(ctx context.Context, seconds int) error {
	families := fmt.Sprintf(workload.Families, "0")
	if err := workload.Stock(ctx, s.DB, workload.IDs(items+1)); err != nil {
		return err
	}
	if err := s.configure(ctx, Cold, families); err != nil {
		return err
	}
	if _, err := s.Move(ctx, s.first()); err != nil {
		return err
	}
	client, err := s.Open(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	s.printf("A ticket shop with %d keys on 3 shards: %d reads and %d commits a second (generated), L1 off.", items, readsPerSecond, writesPerSecond)
	if err := readAll(ctx, client, workload.Keys(items)); err != nil {
		return err
	}
	traffic := workload.Traffic{DB: s.DB, Clients: []workload.Cache{client}, Items: items, Reads: readsPerSecond, Writes: writesPerSecond}.Start(ctx)
	defer traffic.Stop()
	stopProbe := s.probeLag(ctx)
	defer func() { _, _ = stopProbe() }()

	cold, err := s.watch(ctx, client, "3 to 4 shards, cold (warm-up and copying off)", s.grow(), seconds)
	if err != nil {
		return err
	}
	// Back to where the cold run began.
	if err := s.configure(ctx, Stoker, families); err != nil {
		return err
	}
	if _, err := s.Move(ctx, s.shrink()); err != nil {
		return err
	}
	if err := readAll(ctx, client, workload.Keys(items)); err != nil {
		return err
	}
	warm, err := s.watch(ctx, client, "3 to 4 shards, with Stoker", s.grow(), seconds)
	if err != nil {
		return err
	}
	shrunk, err := s.watch(ctx, client, "4 to 3 shards, with Stoker", s.shrink(), max(2, seconds/2))
	if err != nil {
		return err
	}
	lags, err := stopProbe()
	if err != nil {
		return err
	}
	return s.summarize(cold, warm, shrunk, lags, traffic.Stop())
}

func (s *Shop) summarize(cold, warm, shrunk watched, lags []time.Duration, counts workload.Counts) error {
	s.printf("\n%-22s %14s %14s %22s %8s", "", "readers' reads", "worst second", "warm-up's own reads", "carried")
	for i, w := range []watched{cold, warm, shrunk} {
		var total, worst uint64
		for _, sec := range w.seconds[leadSeconds:] {
			total, worst = total+sec.loaded, max(worst, sec.loaded)
		}
		s.printf("%-22s %14d %14d %22s %8d", []string{"3 to 4, cold", "3 to 4, with Stoker", "4 to 3, with Stoker"}[i], total, worst,
			fmt.Sprintf("%d in %d queries", w.warmKeys, w.warmQueries), w.carried)
	}
	s.printf("Reads here are keys read from Postgres. Each commit causes up to one, with or without a resize.")
	slices.Sort(lags)
	s.printf("\nInvalidation lag, from commit to a fresh read (%d samples): median %v, p99 %v",
		len(lags), lags[len(lags)/2].Round(100*time.Microsecond), lags[len(lags)*99/100].Round(100*time.Microsecond))
	s.printf("Stale reads: %d of %d that followed a commit and a Sync. Failed reads: %d of %d.", counts.Stale, counts.Checked, counts.FailedReads, counts.Reads)
	if counts.Stale > 0 || counts.FailedReads > 0 {
		return errors.New(strings.Join(counts.Last[:2], "\n"))
	}
	return nil
}

// watch submits r under load, and prints a line for each second.
func (s *Shop) watch(ctx context.Context, client *cache.Client, title string, r move.Request, seconds int) (w watched, _ error) {
	s.printf("\n%s\n%6s %7s %9s %14s", title, "second", "reads", "hit ratio", "database reads")
	keysBefore, queriesBefore, err := s.warmupReads(ctx)
	if err != nil {
		return w, err
	}
	moved := make(chan error, 1)
	last, began := tally(client.Stats()), time.Now()
	for i := range leadSeconds + seconds {
		if i == leadSeconds {
			go func() {
				m, err := s.Move(ctx, r)
				w.carried = m.KeysCarried
				moved <- err
			}()
		}
		if !loop.Sleep(ctx, time.Until(began.Add(time.Duration(i+1)*time.Second))) {
			return watched{}, ctx.Err()
		}
		now := tally(client.Stats())
		sec, mark := second{now.reads - last.reads, now.loaded - last.loaded}, ""
		if w.seconds, last = append(w.seconds, sec), now; i == leadSeconds {
			mark = " <- " + r.String()
		}
		s.printf("%6d %7d %8.1f%% %14d %s%s", i-leadSeconds, sec.reads, sec.hitPercent(), sec.loaded, strings.Repeat("#", min(40, int(sec.loaded+24)/25)), mark)
	}
	if err := <-moved; err != nil {
		return w, err
	}
	keys, queries, err := s.warmupReads(ctx)
	w.warmKeys, w.warmQueries = keys-keysBefore, queries-queriesBefore
	return w, err
}

func tally(s cache.Stats) second {
	return second{s.L1Hits + s.Hits + s.Copied + s.Coalesced + s.Misses + s.Uncached, s.LoadedKeys}
}

// hitPercent is the share of reads that Postgres did not see.
func (s second) hitPercent() float64 { return 100 - 100*float64(s.loaded)/float64(max(s.reads, 1)) }

// idle gives the dashboard light traffic to show, until ctx ends.
func (s *Shop) idle(ctx context.Context) error {
	if err := s.configure(ctx, Stoker, fmt.Sprintf(workload.Families, "1s")); err != nil {
		return err
	}
	client, err := s.Open(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	defer workload.Traffic{DB: s.DB, Clients: []workload.Cache{client}, Items: items, Reads: readsPerSecond / 4, Writes: writesPerSecond / 4}.Start(ctx).Stop()
	<-ctx.Done()
	return nil
}
