package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

func (v verbs) importPool() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "import FILE",
		Short:   "Adopt a running twemproxy pool, with its keys where they are",
		Args:    cobra.ExactArgs(1),
		Example: examples("admin import nutcracker.yml --pool alpha --dry-run"),
	}
	name := cmd.Flags().String("pool", "", "which of the file's pools, if it has several")
	dryRun := cmd.Flags().Bool("dry-run", false, "check the file and the servers, and change nothing")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		path := c.args[0]
		text, err := c.readFile(path)
		if err != nil {
			return err
		}
		pool, err := c.api.Import(ctx, configure.Import{File: text, Pool: *name, DryRun: *dryRun})
		if err != nil {
			return c.refusedFile(path, err)
		}
		c.noteProblems(path, "warning", pool.Warnings)
		return show(c, pool, func(printf view.Printer, pool configure.Imported) { view.Imported(printf, pool, *dryRun) })
	})
}

func (v verbs) takeover() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "takeover",
		Short:   "Confirm that twemproxy is stopped, so that shards can be added and removed",
		Args:    cobra.NoArgs,
		Example: examples("admin takeover --wait", "admin takeover --hash-tag '{}' --wait"),
	}
	wait := cmd.Flags().Bool("wait", false, waitUsage)
	wipe := cmd.Flags().Bool("wipe", false, "delete the keys that lie on the wrong server, even if they are many or the only copies")
	tag := cmd.Flags().String("hash-tag", "", "give a ring that has no hash tag this one, such as {}, and move the keys that have a tag")
	together := cmd.Flags().StringArray("together", nil, "add this prefix to plain_keys.together, and move its keys to one shard; may be repeated")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		return c.submit(ctx, move.Request{Kind: move.Takeover, Wipe: *wipe, HashTag: *tag, Together: *together}, *wait)
	})
}
