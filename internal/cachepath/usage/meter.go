// Package usage keeps what a client learns from its own reads: the counts behind its metrics, the keys that are
// hot enough for L1, and the keys that are worth warming after a move. It also sends them to Postgres, for the
// dashboard and the warm-ups. The decisions are in core/heat and core/activity.
package usage

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
)

// One hit in expirySample has its key's end looked at, so the more a key is read, the surer its renewal.
const expirySample = 16

// Meter measures one client. It is safe for concurrent use, and the zero Meter is ready.
type Meter struct {
	// ByFamily and ByShard count the reads. ByShard leaves out those from L1.
	ByFamily, ByShard figures.Tallies
	// Lags is told how long heartbeats take to reach the client.
	Lags activity.Lags

	hotKeys hotkeys.Recorder // the keys to warm after a move
	heat    heat.Detector    // the keys that are read most right now
	plain   heat.Plain       // the same for plain keys, which neither L1 nor a warm-up takes
	pulse   pulse.Sender
}

// Hit notes that a value of size bytes was read from L1 or Redis. hotRate is the configuration's hot_rate. For
// a sample of hits, it tells the caller to check whether the value is near its end, and so should be renewed.
func (m *Meter) Hit(key string, size, hotRate int) (checkExpiry bool) {
	// One number serves three samples, since drawing it takes much of the time of a hit in L1.
	draw := rand.Uint64()
	forHotKeys := uint16(draw)
	forExpiry := uint16(draw >> 16)
	forHeat := uint32(draw >> 32)

	m.hotKeys.Hit(key, forHotKeys)
	if weight, picked := m.heat.Sample(hotRate, forHeat); picked {
		m.heat.Count(key, size, weight, hotRate, time.Now())
	}
	return forExpiry%expirySample == 0
}

// PlainUse notes a command on a plain key, which has moved size bytes. name is the key's name on its shard,
// and is not kept. Most calls only draw a random number.
func (m *Meter) PlainUse(name string, size int) {
	if weight, picked := m.plain.Sample(size, rand.Uint32()); picked {
		m.plain.Count(name, size, weight, time.Now())
	}
}

// Loaded notes the size of a value that did not come from the cache.
func (m *Meter) Loaded(key string, size int) { m.heat.Loaded(key, size, time.Now()) }

// WorthWarming notes that a key had to be loaded, so that a warm-up should load it too.
func (m *Meter) WorthWarming(key string) { m.hotKeys.Fill(key) }

// Hot reports whether the client reads key so often that L1 should keep it.
func (m *Meter) Hot(key string) bool { return m.heat.Hot(key) }

// Breakdown returns the reads so far. It leaves L1Lag to the caller.
func (m *Meter) Breakdown() figures.Breakdown {
	return figures.Breakdown{Families: m.ByFamily.Read(), Shards: m.ByShard.Read()}
}

// KeepReporting tells the dashboard what the client is doing, until ctx ends. Call it once.
func (m *Meter) KeepReporting(ctx context.Context, log *slog.Logger, db *control.DB) {
	m.pulse.Backlog = m.hotKeys.Backlog

	var last figures.Breakdown
	m.pulse.Run(ctx, log, db, func(elapsed time.Duration) activity.Report {
		latest := m.Breakdown()
		lags := m.Lags.Report(elapsed).Lags
		keys := heat.Merge([]heat.Report{m.heat.Report(time.Now()), m.plain.Report(time.Now())})
		report := activity.OfClient(last, latest, elapsed, keys, lags)
		last = latest
		return report
	})
}

// KeepSavingHotKeys calls SaveHotKeys at this client's share of the rate, until ctx ends. current returns the client's state.
func (m *Meter) KeepSavingHotKeys(ctx context.Context, log *slog.Logger, db *control.DB, current func() *deployment.State) {
	save := func(ctx context.Context) error { return m.SaveHotKeys(ctx, db, current()) }
	for {
		if err := loop.Retry(ctx, log, "record hot keys", save); err != nil {
			return
		}
		_, pause := heat.Share(m.hotKeys.Backlog(), m.pulse.Fleet().Backlog)
		if !loop.Sleep(ctx, pause) {
			return
		}
	}
}

// SaveHotKeys saves one batch of the keys that are worth warming.
func (m *Meter) SaveHotKeys(ctx context.Context, db *control.DB, state *deployment.State) error {
	return m.hotKeys.Save(ctx, db, state.Layout, m.pulse.Fleet().Backlog, state.Config.Warmup.HotKeys)
}
