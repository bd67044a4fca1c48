package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

func (v verbs) teardown() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "teardown",
		Short:   "Remove the slot, the publication and the schema, and empty the shards",
		Args:    cobra.NoArgs,
		Example: examples("admin teardown", "admin teardown --confirm stoker"),
	}
	confirm := cmd.Flags().String("confirm", "", "the name of the schema, in place of the question")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		request := configure.Teardown{Confirm: *confirm}
		if request.Confirm == "" {
			answer, err := c.askBeforeTeardown(ctx)
			if err != nil {
				return err
			}
			request.Confirm = answer
		}
		done, err := c.api.Teardown(ctx, request)
		if err != nil {
			return err
		}
		return show(c, done, view.TornDown)
	})
}

// askBeforeTeardown says what would be lost, and returns the user's answer. It is the service that checks that.
func (c call) askBeforeTeardown(ctx context.Context) (string, error) {
	status, err := c.api.Status(ctx)
	if err != nil {
		return "", err
	}
	c.note("This drops the schema, the publication and the slot %s, and empties %d shards. Your own tables stay.",
		status.Schema, len(status.Shards))
	return c.ask(ctx, "Type "+status.Schema+" to go on:")
}
