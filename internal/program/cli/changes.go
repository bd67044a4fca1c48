package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"
)

func (v verbs) changes() *cobra.Command {
	cmd := &cobra.Command{Use: "changes", Short: "List the last 100 changes, with their callers", Args: cobra.NoArgs, Example: "  admin changes --before 4200"}
	before := cmd.Flags().Int64("before", 0, "only those before this id")
	return v.verb(cmd, func(ctx context.Context, c call) error {
		page, err := c.api.Changes(ctx, *before)
		if err != nil {
			return err
		}
		return show(c, page, func(printf printer) {
			printf("ID\tTIME\tCALLER\tREQUEST\tOUTCOME")
			for _, change := range page.Changes {
				printf("%d\t%s\t%s\t%s\t%s", change.ID, change.At.UTC().Format(time.RFC3339), change.Caller, change.Request, change.Outcome)
			}
		})
	})
}
