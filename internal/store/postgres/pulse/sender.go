package pulse

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"math/bits"
	chance "math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	// fleetShards is about how many shards' rates the reports of all clients have together, at most.
	fleetShards = 20_000
	// A client adds up the demand of all after its first, second, fourth and eighth report, and then after each countEvery.
	countEvery = 16
)

// Sender reports for one process. The zero Sender is ready for use.
type Sender struct {
	// Backlog is set in a client. It returns how many hot keys that wants to write.
	Backlog func() int
	fleet   atomic.Pointer[Demand]
}

// Demand is what one client would write if it were alone, or the sum for all.
type Demand struct{ Shards, Backlog int }

// Fleet returns the demand of all clients when this one last looked.
func (s *Sender) Fleet() Demand { return *cmp.Or(s.fleet.Load(), &Demand{}) }

// Run saves a report each Interval until ctx ends, unless it is empty.
func (s *Sender) Run(ctx context.Context, log *slog.Logger, db *control.DB, report func(elapsed time.Duration) Report) {
	id, backoff := rand.Text(), loop.Backoff{Log: log, Task: "report figures"}
	for last, sent := time.Now(), uint(0); loop.Sleep(ctx, Interval); {
		r := report(time.Since(last))
		if last = time.Now(); len(r.Lags)+len(r.Keys.Biggest) == 0 && r.Reads == (Rates{}) && r.Audit.Checked == 0 {
			continue
		}
		backlog := 0
		if s.Backlog != nil {
			backlog = s.Backlog()
		}
		err := Save(ctx, db, id, r, backlog, s.Fleet())
		if sent++; err == nil && s.Backlog != nil && (bits.OnesCount(sent) == 1 || sent%countEvery == 0) {
			err = s.count(ctx, db)
		}
		if err != nil {
			backoff.Failed(ctx, err)
		} else {
			backoff.Succeeded()
		}
	}
}

func (s *Sender) count(ctx context.Context, db *control.DB) error {
	var sum Demand
	err := db.QueryRow(ctx, `SELECT coalesce(sum(shards), 0), coalesce(sum(backlog), 0) FROM stoker.reports WHERE at > now() - interval '5 s'`).Scan(&sum.Shards, &sum.Backlog)
	if err == nil {
		s.fleet.Store(&sum)
	}
	return err
}

// Save stores the report of one process of a fleet.
func Save(ctx context.Context, db *control.DB, id string, r Report, backlog int, fleet Demand) error {
	shards := len(r.Shards)
	r.Shards = thin(r.Shards, fleet.Shards)
	_, err := db.Write(ctx, `
		INSERT INTO stoker.reports VALUES ($1, $2::text::jsonb, now(), $3, $4)
		ON CONFLICT (client) DO UPDATE SET body = excluded.body, at = excluded.at, shards = $3, backlog = $4`, id, control.JSON(&r), shards, backlog)
	return err
}

// thin keeps a sample of shards, scaled so that the sum over all clients stays about right.
func thin(shards map[string]Rates, all int) map[string]Rates {
	factor := float64(all) / fleetShards
	if factor <= 1 {
		return shards
	}
	sample := map[string]Rates{}
	for id, r := range shards {
		if chance.Float64()*factor < 1 {
			sample[id] = Rates{r.L1 * factor, r.Redis * factor, r.Shared * factor, r.Postgres * factor}
		}
	}
	return sample
}
