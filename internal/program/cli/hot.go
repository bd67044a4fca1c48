package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
)

func (v verbs) hotKeys() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "hot-keys",
		Short:   "List the keys that are used most, and the biggest",
		Args:    cobra.NoArgs,
		Example: examples("admin hot-keys"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		report, err := c.api.HotKeys(ctx)
		if err != nil {
			return err
		}
		if len(report.Hottest)+len(report.Biggest) == 0 && !c.json {
			c.note("No running client or proxy has reported a key. Each reports every 2 seconds.")
			return nil
		}
		return show(c, report, view.HotKeys)
	})
}
