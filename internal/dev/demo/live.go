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

// second is what the readers did in one second: their reads, and the keys that those loaded from Postgres.
type second struct{ reads, loaded uint64 }

// watched is one resize.
type watched struct {
	seconds []second // from leadSeconds before it
	warmup  warmupLoad
	carried int64
}

// showLive watches three resizes under traffic: a cold one, the same with Stoker, and the way back.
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

	s.printf("A ticket shop with %d keys on 3 shards: %d reads and %d commits a second (generated), L1 off.",
		items, readsPerSecond, writesPerSecond)
	if err := readAll(ctx, client, workload.Keys(items)); err != nil {
		return err
	}
	traffic := s.startTraffic(ctx, client, readsPerSecond, writesPerSecond)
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

// startTraffic begins to read through client and to write, at these rates a second.
func (s *Shop) startTraffic(ctx context.Context, client *cache.Client, reads, writes int) *workload.Run {
	return workload.Traffic{DB: s.DB, Clients: []workload.Cache{client}, Items: items, Reads: reads, Writes: writes}.Start(ctx)
}

// summarize prints the resizes side by side. It fails if any read was stale or has failed.
func (s *Shop) summarize(cold, warm, shrunk watched, lags []time.Duration, counts workload.Counts) error {
	s.printf("\n%-22s %14s %14s %22s %8s", "", "readers' reads", "worst second", "warm-up's own reads", "carried")
	s.printResize("3 to 4, cold", cold)
	s.printResize("3 to 4, with Stoker", warm)
	s.printResize("4 to 3, with Stoker", shrunk)
	s.printf("Reads here are keys read from Postgres. Each commit causes up to one, with or without a resize.")

	slices.Sort(lags)
	s.printf("\nInvalidation lag, from commit to a fresh read (%d samples): median %v, p99 %v",
		len(lags), lags[len(lags)/2].Round(100*time.Microsecond), lags[len(lags)*99/100].Round(100*time.Microsecond))
	s.printf("Stale reads: %d of %d that followed a commit and a Sync. Failed reads: %d of %d.",
		counts.Stale, counts.Checked, counts.FailedReads, counts.Reads)
	if counts.Stale > 0 || counts.FailedReads > 0 {
		return errors.New(strings.Join(counts.Last[:2], "\n"))
	}
	return nil
}

// printResize prints one row of the summary.
func (s *Shop) printResize(label string, resize watched) {
	var total, worst uint64
	for _, sec := range resize.seconds[leadSeconds:] {
		total += sec.loaded
		worst = max(worst, sec.loaded)
	}
	warmup := fmt.Sprintf("%d in %d queries", resize.warmup.keys, resize.warmup.queries)
	s.printf("%-22s %14d %14d %22s %8d", label, total, worst, warmup, resize.carried)
}

// watch submits a request under load, and prints a line for each second.
func (s *Shop) watch(ctx context.Context, client *cache.Client, title string, request move.Request, seconds int) (watched, error) {
	s.printf("\n%s\n%6s %7s %9s %14s", title, "second", "reads", "hit ratio", "database reads")
	warmupBefore, err := s.warmupSince(ctx, warmupLoad{})
	if err != nil {
		return watched{}, err
	}

	var resize watched
	moved := make(chan error, 1)
	last := tally(client.Stats())
	began := time.Now()
	for i := range leadSeconds + seconds {
		mark := ""
		if i == leadSeconds {
			mark = " <- " + request.String()
			go func() {
				m, err := s.Move(ctx, request)
				resize.carried = m.KeysCarried
				moved <- err
			}()
		}
		if !loop.Sleep(ctx, time.Until(began.Add(time.Duration(i+1)*time.Second))) {
			return watched{}, ctx.Err()
		}

		now := tally(client.Stats())
		sec := second{reads: now.reads - last.reads, loaded: now.loaded - last.loaded}
		last = now
		resize.seconds = append(resize.seconds, sec)
		s.printf("%6d %7d %8.1f%% %14d %s%s", i-leadSeconds, sec.reads, sec.hitPercent(), sec.loaded, sec.bar(), mark)
	}

	if err := <-moved; err != nil {
		return resize, err
	}
	resize.warmup, err = s.warmupSince(ctx, warmupBefore)
	return resize, err
}

// tally returns all that a client has done so far.
func tally(s cache.Stats) second {
	return second{reads: s.L1Hits + s.Hits + s.Copied + s.Coalesced + s.Misses + s.Uncached, loaded: s.LoadedKeys}
}

// bar has a # for each 25 keys that were loaded, and at most 40.
func (s second) bar() string { return strings.Repeat("#", min(40, int(s.loaded+24)/25)) }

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

	traffic := s.startTraffic(ctx, client, readsPerSecond/4, writesPerSecond/4)
	defer traffic.Stop()
	<-ctx.Done()
	return nil
}
