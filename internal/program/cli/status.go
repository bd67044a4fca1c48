package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/service/admin/controller"
)

func (v verbs) status() *cobra.Command {
	return v.verb(&cobra.Command{
		Use: "status", Short: "Show the ring, the shards, the families and the moves", Args: cobra.NoArgs,
		Example: "  admin status\n  admin status --json",
	}, func(ctx context.Context, c call) error {
		s, err := c.api.Status(ctx)
		if err != nil {
			return err
		}
		return show(c, s, func(printf printer) { printStatus(printf, s) })
	})
}

func printStatus(printf printer, s controller.Status) {
	printf("Ring: epoch %d, %s, %s placement", s.Epoch, s.Phase, s.Placement)
	if s.AwaitsTakeover {
		printf("The pool is shared with twemproxy: once that is stopped, run `admin takeover`")
	}
	if s.Capturing {
		printf("Capture: running, %s of WAL held", size(s.WALRetainedBytes))
	} else {
		printf("Capture: NOT RUNNING, %s of WAL held; start an invalidator, or see its /readyz", size(s.WALRetainedBytes))
	}
	if s.UnsentEvents > 0 {
		printf("Outbox: %d events are waiting for Kafka", s.UnsentEvents)
	}

	if len(s.Shards) == 0 {
		printf("\nThere are no shards: run `admin shard add ID HOST:PORT`.")
	} else {
		printf("\nSHARD\tADDRESS\tROLE\tHEALTH\tWEIGHT\tSHARE\tKEYS\tMEMORY\tHEARTBEAT")
	}
	for _, shard := range s.Shards {
		heartbeat := "none"
		if shard.HeartbeatAge != nil {
			heartbeat = fmt.Sprintf("%v ago", seconds(*shard.HeartbeatAge))
		}
		printf("%s\t%s\t%s\t%s\t%d\t%.1f%%\t%d\t%s\t%s", shard.ID, shard.Addr, shard.Role, shard.Health, shard.Weight,
			100*shard.Share, shard.Keys, size(shard.UsedMemory), heartbeat)
	}
	for _, shard := range s.Shards {
		if shard.Problem != "" {
			printf("! %s", shard.Problem)
		}
	}

	if len(s.Families) == 0 {
		printf("\nThere are no families: run `admin apply -f stoker.yaml`.")
	} else {
		printf("\nFAMILY\tKEY\tSTATE")
	}
	for _, f := range s.Families {
		state := "active"
		if !f.Active {
			state = "not cached; waiting: " + f.Waiting
		}
		printf("%s\t%s\t%s", f.Name, f.Key, state)
	}
	for i, m := range s.Moves {
		if i == 0 {
			printf("")
		}
		printf("%s", describeMove(m))
	}
}

func size(bytes int64) string {
	if bytes >= 1<<30 {
		return fmt.Sprintf("%.1f GB", float64(bytes)/(1<<30))
	}
	return fmt.Sprintf("%.1f MB", float64(bytes)/(1<<20))
}
