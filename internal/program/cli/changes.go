package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
)

func (v verbs) changes() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "changes",
		Short:   "List the last 100 changes, with their callers",
		Args:    cobra.NoArgs,
		Example: examples("admin changes --before 4200"),
	}
	before := cmd.Flags().Int64("before", 0, "only those before this id")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		page, err := c.api.Changes(ctx, *before)
		if err != nil {
			return err
		}
		return show(c, page, view.Changes)
	})
}
