package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
)

func (v verbs) upgrade() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "upgrade",
		Short: "Take the deployment to the latest format, once every process runs this release",
		Long: "Take the deployment to the latest format, once every process runs this release.\n\n" +
			"It refuses while it hears from an older process, and names it. No key is lost, and it is safe to repeat.\n" +
			"There is no way back: an older process fails or reads Postgres from then on.",
		Args:    cobra.NoArgs,
		Example: examples("admin upgrade"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		upgraded, err := c.api.Upgrade(ctx)
		if err != nil {
			return err
		}
		return show(c, upgraded, view.Upgraded)
	})
}
