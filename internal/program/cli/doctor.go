package cli

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

func (v verbs) doctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "doctor",
		Short:   "Check Postgres, Kafka and every shard; exit 1 on a problem",
		Args:    cobra.NoArgs,
		Example: examples("admin doctor"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		diagnosis, err := c.api.Doctor(ctx)
		if err != nil {
			return err
		}
		if err := show(c, diagnosis, view.Diagnosis); err != nil {
			return err
		}
		return exitOf(diagnosis)
	})
}

// exitOf tells a problem that was found from a check that could not be made. The first counts for more.
func exitOf(diagnosis controller.Diagnosis) error {
	has := func(severity controller.Severity) bool {
		return slices.ContainsFunc(diagnosis.Findings, func(f controller.Finding) bool { return f.Severity == severity })
	}
	switch {
	case has(controller.Problem):
		return exitNone
	case has(controller.Unchecked):
		return exitFailed
	}
	return nil
}
