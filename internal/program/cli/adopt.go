package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/home"
)

func (v verbs) adopt() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adopt",
		Short: "Make a copy of the database the deployment's own",
		Long: "Make a copy of the database the deployment's own, as after pg_upgrade or a move by dump.\n\n" +
			"It refuses while the shards get heartbeats from the original. The families are flushed, and plain keys stay.\n" +
			"With --fresh, the copy becomes a new deployment with no shards and no CDN, and the original is left alone.",
		Args:    cobra.NoArgs,
		Example: examples("admin adopt", "admin adopt --fresh"),
	}
	fresh := cmd.Flags().Bool("fresh", false, "start a new deployment beside the original, as for staging")
	wipe := cmd.Flags().Bool("wipe", false, "empty the shards if they have seen a later ring than this copy has")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		adopted, err := c.api.Adopt(ctx, home.Adoption{Fresh: *fresh, Wipe: *wipe})
		if err != nil {
			return err
		}
		return show(c, adopted, view.Adopted)
	})
}
