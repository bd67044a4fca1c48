package pulse

import (
	"context"
	"crypto/rand"
	"log/slog"
	"math/bits"
	chance "math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/loop"
)

const (
	// fleetShards is about how many shards' rates the reports of all clients have together, at most.
	fleetShards = 20_000
	// A client counts the others after its first, second, fourth and eighth report, and then after each countEvery.
	countEvery = 16
)

// Sender reports for one process. The zero Sender is ready for use.
type Sender struct {
	// Client says that the process reads through the cache.
	Client  bool
	clients atomic.Int64
}

// Clients returns how many clients were reading when this one last looked. It is at least 1.
func (s *Sender) Clients() int { return int(max(1, s.clients.Load())) }

// Run saves a report each Interval until ctx ends, unless it is empty.
func (s *Sender) Run(ctx context.Context, log *slog.Logger, db *control.DB, report func(elapsed time.Duration) Report) {
	id, backoff := rand.Text(), loop.Backoff{Log: log, Task: "report figures"}
	if s.Client {
		id = "client " + id
	}
	for last, sent := time.Now(), uint(0); loop.Sleep(ctx, Interval); {
		r := report(time.Since(last))
		if last = time.Now(); len(r.Lags)+len(r.Keys.Biggest) == 0 && r.Reads == (Rates{}) && r.Audit.Checked == 0 {
			continue
		}
		err := Save(ctx, db, id, r, s.Clients())
		if sent++; err == nil && s.Client && (bits.OnesCount(sent) == 1 || sent%countEvery == 0) {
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
	var n int64
	err := db.QueryRow(ctx, `SELECT count(*) FROM stoker.reports WHERE client LIKE 'client %' AND at > now() - interval '5 s'`).Scan(&n)
	if err == nil {
		s.clients.Store(n)
	}
	return err
}

// Save stores the report of one of several clients.
func Save(ctx context.Context, db *control.DB, id string, r Report, clients int) error {
	r.Shards = thin(r.Shards, clients)
	_, err := db.Write(ctx, `
		INSERT INTO stoker.reports VALUES ($1, $2::text::jsonb, now())
		ON CONFLICT (client) DO UPDATE SET body = excluded.body, at = excluded.at`, id, control.JSON(&r))
	return err
}

// thin keeps a sample of shards, scaled so that the sum over all clients stays about right.
func thin(shards map[string]Rates, clients int) map[string]Rates {
	factor := float64(clients*len(shards)) / fleetShards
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
