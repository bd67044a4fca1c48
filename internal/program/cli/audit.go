package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/survey"
)

func (v verbs) audit() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "audit",
		Short:   "Compare cached values with Postgres; exit 1 if any is stale",
		Args:    cobra.NoArgs,
		Example: examples("admin audit", "admin audit --full --family event --repair"),
	}
	var options survey.Options
	cmd.Flags().IntVar(&options.Sample, "sample", 1000, "about how many keys to look at")
	cmd.Flags().BoolVar(&options.Full, "full", false, "look at every key")
	cmd.Flags().IntVar(&options.Rate, "rate", 5000, "keys a second; 0 for no limit")
	cmd.Flags().StringVar(&options.Family, "family", "", "look only at this family")
	cmd.Flags().BoolVar(&options.Repair, "repair", false, "clear the stale keys from every tier")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		fullAndSampled := options.Full && cmd.Flags().Changed("sample")
		if options.Sample < 1 || options.Rate < 0 || fullAndSampled {
			return errors.New("give either --full or a --sample of 1 or more, and a --rate of 0 or more")
		}
		report, err := survey.Run(ctx, c.api, options)
		if err != nil {
			return err
		}
		if err := show(c, report, view.Audit); err != nil {
			return err
		}
		if report.Stale > 0 {
			return exitNone
		}
		return nil
	})
}
