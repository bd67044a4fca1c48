package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

func (v verbs) explain() *cobra.Command {
	return v.verb(&cobra.Command{
		Use: "explain KEY", Short: "Show where a key is, whether it is fresh, and its last invalidation", Args: cobra.ExactArgs(1),
		Example: "  admin explain event:42",
	}, func(ctx context.Context, c call) error {
		e, err := c.api.Explain(ctx, c.args[0])
		if err != nil {
			return err
		}
		return show(c, e, func(printf printer) { printExplanation(printf, e) })
	})
}

func printExplanation(printf printer, e controller.Explanation) {
	printf("Key\t%q\nFamily\t%s\nShard\t%s (%s)", e.Key, e.Family, e.Shard, e.Addr)
	if e.Verdict == audit.NotCached {
		printf("Cached\tno")
	} else {
		printf("Cached\t%s\nTTL\t%v", quoted(e.Cached), seconds(e.TTLSeconds))
		printf("Postgres\t%s", map[audit.Verdict]string{
			audit.Fresh: "matches", audit.Stale: "DIFFERS: " + quoted(e.Postgres), audit.Unchecked: "not compared, since Stoker cannot load this key",
		}[e.Verdict])
	}
	if purges := slices.Concat(e.Tags, e.URLs); len(purges) > 0 {
		printf("CDN\t%s", strings.Join(purges, " "))
	}
	if t := e.Last; t == nil {
		printf("Last invalidation\tnone in Kafka")
	} else {
		printf("Last invalidation\t%s", strings.TrimSpace(string(t.Kind)+" "+t.Reason))
		for i, at := range []time.Time{t.Committed, t.Kafka, t.Redis, t.CDN} {
			if step := []string{"committed", "in Kafka", "Redis and L1", "CDN"}[i]; !at.IsZero() {
				printf("  %s\t%s", step, at.UTC().Format("2006-01-02 15:04:05.000 MST"))
			} else if i == 2 || i == 3 && len(e.Tags)+len(e.URLs) > 0 {
				printf("  %s\tno receipt", step)
			}
		}
	}
	if e.Incomplete != "" {
		printf("Kafka was not searched to its beginning: %s", e.Incomplete)
	}
}
