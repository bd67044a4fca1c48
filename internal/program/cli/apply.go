package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

func (v verbs) apply() *cobra.Command {
	cmd := &cobra.Command{
		Use: "apply -f FILE", Short: "Check stoker.yaml against the database and store it", Args: cobra.NoArgs,
		Long: "Check stoker.yaml against the database and store it there, and set up the topics, the\n" +
			"publication and the slot. Only families whose meaning changed are flushed. It is safe to repeat.",
		Example: "  admin apply -f stoker.yaml",
	}
	path := cmd.Flags().StringP("file", "f", "stoker.yaml", "the file, or - for standard input")
	return v.verb(cmd, func(ctx context.Context, c call) error {
		text, err := readFile(*path, c.in)
		if err != nil {
			return fmt.Errorf("%w: name the file with -f", err)
		}
		applied, err := c.api.Apply(ctx, text)
		if err != nil {
			return c.faultsOf(*path, err)
		}
		return show(c, applied, func(printf printer) {
			c.problems(*path, "warning", applied.Warnings)
			if applied.Changed {
				printf("Applied version %d. Families: %s.", applied.Version, list(applied.Families))
			} else {
				printf("No change from version %d. Families: %s.", applied.Version, list(applied.Families))
			}
			if len(applied.Flushed) > 0 && applied.Version > 1 {
				printf("Flushed as new, changed or removed: %s.", list(applied.Flushed))
			}
			if len(applied.Pending) > 0 {
				printf("Read from Postgres until an invalidator has taken them up and older writes have ended: %s.", list(applied.Pending))
			}
		})
	})
}

func readFile(path string, stdin io.Reader) ([]byte, error) {
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = f.Close() }()
		stdin = f
	}
	return io.ReadAll(io.LimitReader(stdin, stokeryaml.MaxFileBytes+1))
}

// faultsOf prints the problems of a file, if that is what err is.
func (c call) faultsOf(path string, err error) error {
	if failure, ok := errors.AsType[*api.Error](err); ok && len(failure.Problems) > 0 && !c.json {
		c.problems(path, "error", failure.Problems)
		c.note("Nothing was changed.")
		return exitFailed
	}
	return err
}

func (c call) problems(path, level string, problems []config.Problem) {
	for _, p := range problems {
		if p.Line > 0 {
			c.note("%s: %s line %d: %s", level, path, p.Line, p.Message)
		} else {
			c.note("%s: %s", level, p.Message)
		}
	}
}

func list(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}
