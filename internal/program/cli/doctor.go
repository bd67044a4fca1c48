package cli

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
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
func exitOf(diagnosis inspect.Diagnosis) error {
	has := func(severity inspect.Severity) bool {
		return slices.ContainsFunc(diagnosis.Findings, func(f inspect.Finding) bool { return f.Severity == severity })
	}
	switch {
	case has(inspect.Problem):
		return exitNone
	case has(inspect.Unchecked):
		return exitFailed
	}
	return nil
}
