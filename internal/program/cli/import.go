package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

func (v verbs) importPool() *cobra.Command {
	var r controller.Import
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Adopt a running twemproxy pool, with its keys where they are", Args: cobra.ExactArgs(1),
		Example: "  admin import nutcracker.yml --pool alpha --dry-run",
	}
	cmd.Flags().StringVar(&r.Pool, "pool", "", "which of the file's pools, if it has several")
	cmd.Flags().BoolVar(&r.DryRun, "dry-run", false, "check the file and the servers, and change nothing")
	return v.verb(cmd, func(ctx context.Context, c call) (err error) {
		if r.File, err = readFile(c.args[0], c.in); err != nil {
			return err
		}
		pool, err := c.api.Import(ctx, r)
		if err != nil {
			return c.faultsOf(c.args[0], err)
		}
		return show(c, pool, func(printf printer) {
			c.problems(c.args[0], "warning", pool.Warnings)
			outcome := "is the ring already"
			if r.DryRun {
				outcome = "can be imported"
			} else if pool.Changed {
				outcome = "is imported. Move its clients to the proxy, stop twemproxy, and run `admin takeover`"
			}
			printf("Pool %s (hash %s, tag %q) %s.\n\nSHARD\tADDRESS\tWEIGHT\tSHARE\tKEYS", pool.Pool, pool.Hash, pool.HashTag, outcome)
			for _, s := range pool.Shards {
				printf("%s\t%s\t%d\t%.1f%%\t%d", s.ID, s.Addr, s.Weight, 100*s.Share, s.Keys)
			}
		})
	})
}

func (v verbs) takeover() *cobra.Command {
	cmd := &cobra.Command{
		Use: "takeover", Short: "Confirm that twemproxy is stopped, so that shards can be added and removed", Args: cobra.NoArgs,
		Example: "  admin takeover --wait",
	}
	wait := cmd.Flags().Bool("wait", false, waitUsage)
	wipe := cmd.Flags().Bool("wipe", false, "delete the keys that lie on the wrong server, even if they are many")
	return v.verb(cmd, func(ctx context.Context, c call) error {
		m, err := c.api.Submit(ctx, move.Request{Kind: move.Takeover, Wipe: *wipe})
		if err != nil {
			return err
		}
		return c.follow(ctx, m, *wait)
	})
}
