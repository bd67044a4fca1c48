// Package pulse keeps the table stoker.reports, in which every process says what it is doing now, so that the
// dashboard needs no metrics server. Package core/activity says what a report is.
//
// pulse.go has the statements, and sender.go the loop that saves one process's reports.
package pulse

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// stored is a report with the latest format that its process knows. The first release gives none.
type stored struct {
	activity.Report
	Format int `json:"format"`
	// PlainKeys is kept out of Keys, which the first release's admin service shows to the view token.
	PlainKeys heat.Report `json:"plain_keys,omitzero"`
}

// Save stores the report of the process named id, with its own demand: the number of its shards, and
// its backlog of hot keys. fleet is the demand of all processes.
func Save(ctx context.Context, db *control.DB, id string, report activity.Report, backlog int, fleet activity.Demand) error {
	shards := len(report.Shards)
	report.Shards = activity.Thin(report.Shards, fleet, rand.Float64)
	body := stored{Report: report, Format: config.Format}
	body.Keys, body.PlainKeys = report.Keys.Split()

	_, err := db.Write(ctx, `
		INSERT INTO stoker.reports VALUES ($1, $2::text::jsonb, now(), $3, $4)
		ON CONFLICT (client) DO UPDATE SET body = excluded.body, at = excluded.at, shards = $3, backlog = $4`,
		id, control.JSON(&body), shards, backlog)
	return err
}

// Gather adds up the reports of the processes that are running, and passes over any that it cannot read.
func Gather(ctx context.Context, c control.Conn) (activity.Report, error) {
	const recent = `SELECT body::text FROM stoker.reports ` +
		`WHERE at BETWEEN now() - interval '5 s' AND now() + interval '5 s' ORDER BY at LIMIT 10000`
	bodies, err := control.Collect(ctx, c, pgx.RowTo[[]byte], recent)

	var reports []activity.Report
	for _, body := range bodies {
		var saved stored
		if err := json.Unmarshal(body, &saved); err == nil {
			reports = append(reports, saved.Report, activity.Report{Keys: saved.PlainKeys})
		}
	}
	return activity.Sum(reports), err
}

// OfFirstRelease describes up to 20 running processes of the first release. One that is idle sends no report, and is not among them.
func OfFirstRelease(ctx context.Context, c control.Conn) ([]string, error) {
	describe := func(row pgx.CollectableRow) (string, error) {
		var (
			id     string
			report activity.Report
		)
		err := row.Scan(&id, &report)
		return fmt.Sprintf("%s (report %.8s)", report.Author(), id), err
	}
	return control.Collect(ctx, c, describe, `
		SELECT client, body FROM stoker.reports WHERE at > now() - interval '5 s' AND body -> 'format' IS NULL ORDER BY client LIMIT 20`)
}

// totalDemand adds up the demand of the processes that are running.
func totalDemand(ctx context.Context, db *control.DB) (activity.Demand, error) {
	const sums = `SELECT coalesce(sum(shards), 0), coalesce(sum(backlog), 0) FROM stoker.reports WHERE at > now() - interval '5 s'`
	var total activity.Demand
	err := db.QueryRow(ctx, sums).Scan(&total.Shards, &total.Backlog)
	return total, err
}
