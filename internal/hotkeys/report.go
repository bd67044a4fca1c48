package hotkeys

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/control"
)

// ReportInterval is how often a client saves its Report.
const ReportInterval = 5 * time.Second

// Report is the keys that are read most, and the biggest: up to 20 of each.
type Report struct {
	Hottest []Usage `json:"hottest"`
	Biggest []Usage `json:"biggest"`
}

// Save replaces a client's last report.
func (r Report) Save(ctx context.Context, db *control.DB, client string) error {
	if len(r.Hottest)+len(r.Biggest) == 0 {
		return nil
	}
	_, err := db.Write(ctx, `
		INSERT INTO stoker.reports VALUES ($1, $2::text::jsonb, now())
		ON CONFLICT (client) DO UPDATE SET body = excluded.body, at = excluded.at`, client, control.JSON(&r))
	return err
}

// Gather adds up the reports of the clients that are running.
func Gather(ctx context.Context, c control.Conn) (Report, error) {
	reports, err := control.Collect(ctx, c, pgx.RowTo[Report], `SELECT body FROM stoker.reports WHERE at > now() - interval '12 s'`)
	hottest, biggest := map[string]Usage{}, map[string]Usage{}
	for _, r := range reports {
		for _, u := range r.Hottest {
			u.Rate += hottest[u.Key].Rate
			hottest[u.Key] = u
		}
		for _, u := range r.Biggest {
			u.Bytes = max(u.Bytes, biggest[u.Key].Bytes)
			biggest[u.Key] = u
		}
	}
	return Report{
		top(slices.AppendSeq([]Usage{}, maps.Values(hottest)), byRate),
		top(slices.AppendSeq([]Usage{}, maps.Values(biggest)), func(u Usage) int { return u.Bytes }),
	}, err
}
