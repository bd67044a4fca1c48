package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

const maxListed = 1000

// auditReport is the sum of an audit's pages.
type auditReport struct {
	Checked   int `json:"checked"`
	Unchecked int `json:"unchecked"`
	Stale     int `json:"stale"`
	// StaleKeys has the first 1,000.
	StaleKeys []controller.StaleKey `json:"stale_keys"`
	Repaired  bool                  `json:"repaired"`
	// RingChanged says that keys may have moved past the audit.
	RingChanged bool `json:"ring_changed"`
}

func (v verbs) audit() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit", Short: "Compare cached values with Postgres; exit 1 if any is stale", Args: cobra.NoArgs,
		Example: "  admin audit\n  admin audit --full --family event --repair",
	}
	var request controller.AuditRequest
	sample := cmd.Flags().Int("sample", 1000, "about how many keys to look at")
	full := cmd.Flags().Bool("full", false, "look at every key")
	rate := cmd.Flags().Int("rate", 5000, "keys a second; 0 for no limit")
	cmd.Flags().StringVar(&request.Family, "family", "", "look only at this family")
	cmd.Flags().BoolVar(&request.Repair, "repair", false, "clear the stale keys from every tier")
	return v.verb(cmd, func(ctx context.Context, c call) error {
		if *sample < 1 || *rate < 0 || *full && cmd.Flags().Changed("sample") {
			return errors.New("give either --full or a --sample of 1 or more, and a --rate of 0 or more")
		}
		status, err := c.api.Status(ctx)
		report := auditReport{StaleKeys: []controller.StaleKey{}, Repaired: request.Repair}
		for _, s := range status.Shards {
			if s.Share > 0 && err == nil {
				quota := int(float64(*sample)*s.Share) + 1
				request.Shard, request.Random = s.ID, !*full && int64(quota) < s.Keys
				err = c.auditShard(ctx, request, quota, *rate, status.Epoch, &report)
			}
		}
		if err != nil {
			return err
		}
		if err = show(c, report, report.print); err == nil && report.Stale > 0 {
			return exitNone
		}
		return err
	})
}

// auditShard reads pages to the shard's end, or for a random request until it has seen quota keys.
func (c call) auditShard(ctx context.Context, r controller.AuditRequest, quota, rate int, epoch int64, report *auditReport) error {
	sampled, wrapped := r.Random, false
	for r.Count = controller.AuditPage; ; r.Random = false {
		if sampled {
			r.Count = min(r.Count, quota)
		}
		if rate > 0 {
			r.Count = min(r.Count, rate)
		}
		began := time.Now()
		page, err := c.api.Audit(ctx, r)
		if err != nil {
			return err
		}
		report.Checked, report.Unchecked, report.Stale = report.Checked+page.Checked, report.Unchecked+page.Unchecked, report.Stale+len(page.Stale)
		report.StaleKeys = append(report.StaleKeys, page.Stale[:min(len(page.Stale), maxListed-len(report.StaleKeys))]...)
		report.RingChanged = report.RingChanged || page.Epoch != epoch
		if quota -= page.Checked + page.Unchecked; sampled && quota <= 0 || page.Cursor == 0 && (!sampled || wrapped) {
			return nil
		}
		r.Cursor, wrapped = page.Cursor, wrapped || page.Cursor == 0
		if rate > 0 && !loop.Sleep(ctx, time.Duration(page.Checked)*time.Second/time.Duration(rate)-time.Since(began)) {
			return ctx.Err()
		}
	}
}

func (r auditReport) print(printf printer) {
	for _, k := range r.StaleKeys {
		printf("STALE %q on %s: cached %s, Postgres %s", k.Key, k.Shard, quoted(k.Cached), quoted(k.Postgres))
	}
	printf("%d keys checked, %d stale. %d could not be checked: Stoker does not load them, or their query fails.", r.Checked, r.Stale, r.Unchecked)
	switch {
	case r.Stale > 0 && r.Repaired:
		printf("The stale keys have been cleared.")
	case r.Stale > 0:
		printf("`admin explain KEY` says more, and --repair clears them.")
	}
	if r.RingChanged {
		printf("The ring changed meanwhile, so some keys may have been passed over.")
	}
}

func quoted(value *string) string {
	if value == nil {
		return "absent"
	}
	return fmt.Sprintf("%q", *value)
}
