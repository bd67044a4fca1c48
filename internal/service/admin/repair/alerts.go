package repair

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/episodes"
	"github.com/stokercache/stoker/internal/store/postgres/outbox"
	"github.com/stokercache/stoker/pkg/events"
)

// alert brings the episodes of the trusted shards up to date, and posts eviction_alert at the start of each.
func (r *Repairer) alert(
	ctx context.Context, state *deployment.State, stored map[string]health.Episode, reports health.Reports,
) error {
	for _, node := range state.Target.Nodes() {
		report := reports[node]
		if !report.Trusted {
			continue
		}
		before, known := stored[node.ID]
		if !known {
			before = health.FirstEpisode(node.ID, report.Report)
		}
		after, reasons := before.Next(report.Report, time.Now())
		if known && after == before {
			continue
		}

		err := r.db.Tx(ctx, func(tx control.Conn) error {
			// If another leader was first, it has posted the alerts.
			replaced, err := episodes.Replace(ctx, tx, before, after)
			if err != nil || !replaced {
				return err
			}
			return r.postAlerts(ctx, tx, state.Epoch, node, report, reasons)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *Repairer) postAlerts(
	ctx context.Context, tx control.Conn, epoch int64, n topology.Node, report health.Report, reasons []events.AlertReason,
) error {
	for _, reason := range reasons {
		r.log.Warn("a shard is short of memory", "shard", n.ID, "reason", reason)
		_, err := outbox.Post(ctx, tx, events.Admin{
			Type:       events.EvictionAlert,
			ShardID:    n.ID,
			Epoch:      epoch,
			Reason:     reason,
			UsedMemory: report.UsedMemory,
			MaxMemory:  report.MaxMemory,
		})
		if err != nil {
			return err
		}
	}
	return nil
}
