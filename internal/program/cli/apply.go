package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
)

func (v verbs) apply() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Check stoker.yaml against the database and store it",
		Long: "Check stoker.yaml against the database and store it there, and set up the topics, the\n" +
			"publication and the slot. Only families whose meaning changed are flushed. It is safe to repeat.",
		Args:    cobra.NoArgs,
		Example: examples("admin apply -f stoker.yaml"),
	}
	path := cmd.Flags().StringP("file", "f", "stoker.yaml", "the file, or - for standard input")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		text, err := c.readFile(*path)
		if err != nil {
			return fmt.Errorf("%w: name the file with -f", err)
		}
		applied, err := c.api.Apply(ctx, text)
		if err != nil {
			return c.refusedFile(*path, err)
		}
		c.noteProblems(*path, "warning", applied.Warnings)
		return show(c, applied, view.Applied)
	})
}
