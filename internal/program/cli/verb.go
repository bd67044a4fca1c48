package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

// verbs makes the commands that call the API.
type verbs struct{ getenv func(string) string }

// call is one run of a verb.
type call struct {
	api  api.Client
	args []string
	json bool
	// program is the one that the user has called, and that messages name.
	program hint.Program
	// Results go to out. Notes, warnings and progress go to err, so that a script can read out alone.
	in       io.Reader
	out, err io.Writer
}

// action is what a verb does. It returns a process.Exit if it has printed all that there is to say.
type action func(context.Context, call) error

// verb gives cmd the flag --json, and run as its action. cmd.Args must be set.
func (v verbs) verb(cmd *cobra.Command, run action) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print the result, or the error, as JSON")
	// The arguments are checked here and not by cobra, so that --json covers their errors too.
	checkArgs := cmd.Args
	cmd.Args = cobra.ArbitraryArgs

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c := call{args: args, json: *asJSON, in: cmd.InOrStdin(), out: cmd.OutOrStdout(), err: cmd.ErrOrStderr()}
		c.program = process.Called(cmd)
		if err := checkArgs(cmd, args); err != nil {
			return c.fail(fmt.Errorf("%w\nusage: %s", err, cmd.UseLine()))
		}
		client, err := v.client(cmd.Context())
		if err != nil {
			return c.fail(err)
		}
		c.api = client
		if err := run(cmd.Context(), c); err != nil {
			return c.fail(err)
		}
		return nil
	}
	return cmd
}

// client returns a client of the service that the variables name.
func (v verbs) client(ctx context.Context) (api.Client, error) {
	vars, err := env.Load(ctx, v.getenv)
	if err != nil {
		return api.Client{}, err
	}
	secure, err := vars.AdminTLS.Config("STOKER_ADMIN_")
	if err != nil {
		return api.Client{}, err
	}
	return api.Client{URL: vars.AdminURL, Token: cmp.Or(vars.AdminToken, vars.ViewToken), User: v.getenv("USER"), TLS: secure}, nil
}

// fail prints an error as JSON if that is asked for. Otherwise it leaves the error for process.Main to print.
func (c call) fail(err error) error {
	if _, reported := errors.AsType[process.Exit](err); reported || !c.json {
		return err
	}
	failure, fromService := errors.AsType[*api.Error](err)
	if !fromService {
		failure = &api.Error{Message: err.Error()}
	}
	failure.Message = c.program.Reword(failure.Message)
	for i, problem := range failure.Problems {
		failure.Problems[i].Message = c.program.Reword(problem.Message)
	}
	return errors.Join(showJSON(c, failure), exitFailed)
}

// show prints a result: as JSON, or else as human words it.
func show[T any](c call, result T, human func(view.Printer, T)) error {
	if c.json {
		return showJSON(c, result)
	}
	return view.Print(c.out, c.program, func(printf view.Printer) { human(printf, result) })
}

func showJSON[T any](c call, result T) error {
	encoder := json.NewEncoder(c.out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// note prints a line that is no part of the result.
func (c call) note(format string, args ...any) {
	_, _ = fmt.Fprintln(c.err, c.program.Sprintf(format, args...))
}
