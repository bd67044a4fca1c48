package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

func (v verbs) apply() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Check stoker.yaml against the database and store it",
		Long: "Check stoker.yaml against the database and store it there, and set up the topics, the\n" +
			"publication and the slot. Only families whose meaning changed are flushed. It is safe to repeat.",
		Args:    cobra.NoArgs,
		Example: examples("admin apply -f stoker.yaml", "admin apply --dry-run", "admin apply --alter-tables"),
	}
	path := cmd.Flags().StringP("file", "f", "stoker.yaml", "the file, or - for standard input")
	dryRun := cmd.Flags().Bool("dry-run", false, "print every rule and what would change, and change nothing")
	alterTables := cmd.Flags().Bool("alter-tables", false, "set REPLICA IDENTITY FULL on the tables whose rules need it")
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask before removing a family, or taking plain keys for one")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		text, err := c.readFile(*path)
		if err != nil {
			return fmt.Errorf("%w: name the file with -f", err)
		}
		asks := !*yes && *path != "-" && c.hasTerminal()
		if *dryRun || asks {
			planned, err := c.api.Plan(ctx, text, configure.ApplyOptions{AlterTables: *alterTables})
			switch {
			case !*dryRun && lacksRoute(err): // the first release's service can still apply the file
			case err != nil:
				return c.refusedFile(*path, err)
			case *dryRun:
				c.noteProblems(*path, "warning", planned.Warnings)
				return show(c, planned, view.Planned)
			}
			if err := c.confirmLosses(ctx, planned); err != nil {
				return err
			}
		}

		apply := c.api.Apply
		if *alterTables {
			apply = c.api.AlterAndApply
		}
		applied, err := apply(ctx, text)
		if err != nil {
			return c.refusedFile(*path, err)
		}
		c.noteProblems(*path, "warning", applied.Warnings)
		return show(c, applied, view.Applied)
	})
}

func lacksRoute(err error) bool {
	failure, fromService := errors.AsType[*api.Error](err)
	return fromService && failure.Status == http.StatusNotFound
}

// confirmLosses asks whether to go on, if the file removes families or takes plain keys.
func (c call) confirmLosses(ctx context.Context, planned configure.Planned) error {
	if len(planned.Removed)+len(planned.Claimed) == 0 {
		return nil
	}
	if len(planned.Removed) > 0 {
		c.note("The file leaves out these families, so their keys will be cleared and no longer loaded: %s.", strings.Join(planned.Removed, ", "))
	}
	if len(planned.Claimed) > 0 {
		c.note("Plain keys that fit a family's pattern will be deleted, such as %q.", planned.Claimed)
	}
	answer, err := c.ask(ctx, "Apply it? [y/N]")
	if err != nil || strings.EqualFold(answer, "y") || strings.EqualFold(answer, "yes") {
		return err
	}
	return errors.New("nothing was applied")
}
