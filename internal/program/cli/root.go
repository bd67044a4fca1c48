// Package cli is the admin command. Every verb but serve calls the HTTP API.
package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/program/admin"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

// The exit statuses, besides 0.
const (
	exitNone        process.Exit = 1 // get found no value, or a check found a fault
	exitFailed      process.Exit = 2
	exitInterrupted process.Exit = 130
)

// Root returns the admin command, which reads its variables through getenv.
func Root(getenv func(string) string) *cobra.Command {
	root := &cobra.Command{
		Use: "admin", Short: "Run and steer a Stoker cache",
		Long: "Run and steer a Stoker cache.\n\nEvery verb but serve calls the service at STOKER_ADMIN_URL (default http://" + admin.Service.Addr + ")\n" +
			"with STOKER_ADMIN_TOKEN. The exit status is 0 for success, 1 if get finds no value or a check\nfinds a fault, and 2 for any error.",
		Example: "  admin serve\n  admin apply -f stoker.yaml\n  admin shard add s1 10.0.0.1:6379 s2 10.0.0.2:6379 --wait\n  admin get event:42",
	}
	v := verbs{getenv}
	root.AddCommand(admin.Service.Command("serve", "Run the API and the controller, and migrate the schema"),
		admin.Service.ReadyCommand(), v.apply(), v.shard(), v.warm(), v.move(), v.status(), v.locate(), v.get(), v.invalidate(), v.sync(),
		v.importPool(), v.takeover(), v.hotKeys(), v.changes(), v.audit(), v.explain(), v.doctor(), v.teardown())
	return root
}

type verbs struct{ getenv func(string) string }

// call is one run of a verb.
type call struct {
	api      api.Client
	args     []string
	json     bool
	in       io.Reader
	out, err io.Writer
}

// verb gives cmd the flag --json, and run as its action.
func (v verbs) verb(cmd *cobra.Command, run func(context.Context, call) error) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print the result, or the error, as JSON")
	accepts := cmd.Args
	cmd.Args = cobra.ArbitraryArgs
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		e, err := env.Load(cmd.Context(), v.getenv)
		c := call{api.Client{URL: e.AdminURL, Token: cmp.Or(e.AdminToken, e.ViewToken), User: v.getenv("USER")}, args, *asJSON, cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr()}
		if err == nil {
			c.api.TLS, err = e.AdminTLS.Config("STOKER_ADMIN_")
		}
		if wrong := accepts(cmd, args); wrong != nil {
			err = fmt.Errorf("%w\nusage: %s", wrong, cmd.UseLine())
		}
		if err == nil {
			err = run(cmd.Context(), c)
		}
		if _, reported := errors.AsType[process.Exit](err); err == nil || reported || !c.json {
			return err
		}
		failure, fromService := errors.AsType[*api.Error](err)
		if !fromService {
			failure = &api.Error{Message: err.Error()}
		}
		return errors.Join(show(c, failure, nil), exitFailed)
	}
	return cmd
}

// show prints a result: as JSON, or by human with its tabs lined up.
func show[T any](c call, result T, human func(printf printer)) error {
	if c.json {
		encoder := json.NewEncoder(c.out)
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	w := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	human(func(format string, args ...any) { _, _ = fmt.Fprintf(w, format+"\n", args...) }) // Flush has the error
	return w.Flush()
}

// printer prints a line.
type printer func(format string, args ...any)

func (c call) note(format string, args ...any) { _, _ = fmt.Fprintf(c.err, format+"\n", args...) }
