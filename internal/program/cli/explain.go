package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
)

func (v verbs) explain() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "explain KEY",
		Short:   "Show where a key is, whether it is fresh, and its last invalidation",
		Args:    cobra.ExactArgs(1),
		Example: examples("admin explain event:42"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		explanation, err := c.api.Explain(ctx, c.args[0])
		if err != nil {
			return err
		}
		return show(c, explanation, view.Explanation)
	})
}
