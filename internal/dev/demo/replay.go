package demo

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	traceFamilies = "\nfamilies:\n  - {name: event, key: 'event:<id>', table: events, ttl: 1h}\n"
	windowReads   = 100_000
	windowSteps   = 10
	batchKeys     = 2000
)

// NoResize is the Mode of the run that the others are compared with.
var NoResize = Mode{Name: "no resize"}

// Replayed is what one run caused in the window after the switch.
type Replayed struct {
	Mode
	Steps                 []int64 // keys that readers loaded from Postgres, in each tenth of the window
	Loaded                int64   // their sum
	WarmKeys, WarmQueries int64
	Carried               int64
}

// Compare replays the first half of a trace on 3 empty shards, adds a fourth and
// replays 100,000 more reads from the moment that reads switch: once for each mode.
// Any read that fails is an error.
func (s *Shop) Compare(ctx context.Context, trace workload.Trace, modes ...Mode) ([]Replayed, error) {
	if err := s.Prepare(ctx, trace); err != nil {
		return nil, err
	}
	var runs []Replayed
	for _, m := range modes {
		s.printf("Replaying: %s.", m.Name)
		run, err := s.Replay(ctx, trace, m)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", m.Name, err)
		}
		runs = append(runs, run)
	}
	return runs, nil
}

// Prepare creates the rows of a trace, and a ring of 3 shards.
func (s *Shop) Prepare(ctx context.Context, trace workload.Trace) error {
	if err := workload.Stock(ctx, s.DB, trace.IDs()); err != nil {
		return err
	}
	_, err := s.Move(ctx, s.first())
	return err
}

// Window returns the reads before a resize, and those after it that are measured.
func Window(trace workload.Trace) (before, after workload.Trace) {
	half := len(trace) / 2
	return trace[:half], trace[half:][:min(half, windowReads)/windowSteps*windowSteps]
}

// Replay is one run of Compare, after Prepare.
func (s *Shop) Replay(ctx context.Context, trace workload.Trace, mode Mode) (Replayed, error) {
	run := Replayed{Mode: mode}
	if err := s.configure(ctx, mode, traceFamilies); err != nil {
		return run, err
	}
	client, err := s.Open(ctx, cache.WithL1Size(0))
	if err != nil {
		return run, err
	}
	defer client.Close()

	// No run may profit from the one before. The hot keys go first, or the flush's warm-up would load them.
	schema := s.Env.Name.Postgres()
	if _, err := s.DB.Exec(ctx, "TRUNCATE "+schema+".hot_keys, "+schema+".hot_keys_copy"); err != nil {
		return run, err
	}
	if err := client.InvalidateFamily(ctx, "event"); err != nil {
		return run, err
	}

	before, after := Window(trace)
	for part := range slices.Chunk(before, windowReads) {
		if err := readAll(ctx, client, part.Keys()); err != nil {
			return run, err
		}
	}
	if err := s.awaitRecorded(ctx, len(before.IDs())); err != nil {
		return run, err
	}

	measure := func() error {
		for step := range slices.Chunk(after, len(after)/windowSteps) {
			loaded := client.Stats().LoadedKeys
			if err := readAll(ctx, client, step.Keys()); err != nil {
				return err
			}
			n := int64(client.Stats().LoadedKeys - loaded)
			run.Steps = append(run.Steps, n)
			run.Loaded += n
		}
		return nil
	}
	if mode == NoResize {
		err = measure()
	} else {
		err = s.resize(ctx, client, &run, measure)
	}
	return run, err
}

// awaitRecorded waits until n hot keys are known, or their number has stood still for two seconds.
// A replay fills keys faster than a client may record them, which the shop's real pace does not.
func (s *Shop) awaitRecorded(ctx context.Context, n int) error {
	count := "SELECT count(*) FROM " + s.Env.Name.Postgres() + ".hot_keys"
	most := 0
	grew := time.Now()
	for time.Since(grew) < 2*time.Second {
		if !loop.Sleep(ctx, 100*time.Millisecond) {
			break
		}
		var known int
		if err := s.DB.QueryRow(ctx, count).Scan(&known); err != nil {
			return err
		}
		if known >= n {
			return nil
		}
		if known > most {
			most = known
			grew = time.Now()
		}
	}
	return ctx.Err()
}

// resize adds the fourth shard, runs measure from the switch on, and removes the shard again.
func (s *Shop) resize(ctx context.Context, client *cache.Client, run *Replayed, measure func() error) error {
	warmupBefore, err := s.warmupSince(ctx, warmupLoad{})
	if err != nil {
		return err
	}

	// A move's first epoch warms the new shard, and its second switches the reads.
	switched := client.Stats().Epoch + 2
	growth, err := s.Admin.Submit(ctx, s.grow())
	if err != nil {
		return err
	}
	deadline := time.Now().Add(10 * time.Minute)
	for client.Stats().Epoch < switched {
		if !loop.Sleep(ctx, time.Millisecond) || time.Now().After(deadline) {
			return fmt.Errorf("reads did not switch to %s", s.Shards[3].ID)
		}
	}
	if err := measure(); err != nil {
		return err
	}

	growth, err = s.Finish(ctx, growth)
	if err != nil {
		return err
	}
	warmup, err := s.warmupSince(ctx, warmupBefore)
	if err != nil {
		return err
	}
	run.WarmKeys = warmup.keys
	run.WarmQueries = warmup.queries
	run.Carried = growth.KeysCarried

	_, err = s.Move(ctx, s.shrink())
	return err
}

// readAll reads keys that must all exist, in order and in batches.
func readAll(ctx context.Context, client *cache.Client, keys []string) error {
	for batch := range slices.Chunk(keys, batchKeys) {
		values, err := client.GetMany(ctx, batch...)
		if err != nil {
			return err
		}
		for _, key := range batch {
			if len(values[key]) == 0 {
				return fmt.Errorf("%s was not found", key)
			}
		}
	}
	return nil
}

// showTrace replays a trace in every mode, and prints a column for each.
func (s *Shop) showTrace(ctx context.Context, trace workload.Trace) error {
	before, after := Window(trace)
	s.printf("The trace has %d reads of %d keys; their rows are generated. "+
		"3 shards grow to 4 after %d reads. L1 is off, the TTL an hour.", len(trace), len(trace.IDs()), len(before))
	runs, err := s.Compare(ctx, trace, NoResize, Cold, WarmupOnly, Stoker)
	if err != nil {
		return err
	}
	usual := runs[0]
	cold := runs[1]

	row := func(label string, cell func(Replayed) string) {
		line := fmt.Sprintf("%-26s", label)
		for _, r := range runs {
			line += fmt.Sprintf("%16s", cell(r))
		}
		s.printf("%s", line)
	}
	s.printf("\nReaders' database reads (and hit ratio) after the switch")
	row("reads", func(r Replayed) string { return r.Name })
	step := len(after) / windowSteps
	for i := range windowSteps {
		row(fmt.Sprintf("%d to %d", i*step, (i+1)*step), func(r Replayed) string {
			return fmt.Sprintf("%d (%.1f%%)", r.Steps[i], second{reads: uint64(step), loaded: uint64(r.Steps[i])}.hitPercent())
		})
	}
	row("in all", func(r Replayed) string { return fmt.Sprint(r.Loaded) })
	row("extra, as a share of cold", func(r Replayed) string {
		extra := r.Loaded - usual.Loaded
		return fmt.Sprintf("%d (%.1f%%)", extra, 100*float64(extra)/float64(max(1, cold.Loaded-usual.Loaded)))
	})
	row("warm-up's own reads", func(r Replayed) string { return fmt.Sprint(r.WarmKeys) })
	row("warm-up's queries", func(r Replayed) string { return fmt.Sprint(r.WarmQueries) })
	row("carried over", func(r Replayed) string { return fmt.Sprint(r.Carried) })
	s.printf("No read failed.")
	return nil
}
