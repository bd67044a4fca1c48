package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
)

func (v verbs) status() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the ring, the shards, the families and the moves",
		Args:    cobra.NoArgs,
		Example: examples("admin status", "admin status --json"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		status, err := c.api.Status(ctx)
		if err != nil {
			return err
		}
		return show(c, status, view.Status)
	})
}
