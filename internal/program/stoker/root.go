// Package stoker is the stoker command. It has the verbs of package cli, and a file here for each verb of its own.
//
// Read root.go first. run.go runs the services, init.go writes a first stoker.yaml, and dev.go runs a trial.
package stoker

import (
	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/program/admin"
	"github.com/stokercache/stoker/internal/program/cli"
)

// Root returns the stoker command, whose verbs read their variables through getenv.
func Root(getenv func(string) string) *cobra.Command {
	root := &cobra.Command{
		Use:   string(hint.Stoker),
		Short: "Try, run and steer a Stoker cache",
		Long: "Try, run and steer a Stoker cache.\n\n" +
			"The verbs init, dev and run need STOKER_DATABASE_URL. The others call the service at\n" +
			"STOKER_ADMIN_URL (default http://" + admin.Service.Addr + ") with STOKER_ADMIN_TOKEN. The exit status is 0\n" +
			"for success, 1 if get finds no value or a check finds a fault, and 2 for any error.",
		Example: `  stoker init
  stoker dev
  stoker run
  stoker apply -f stoker.yaml
  stoker shard add s1 10.0.0.1:6379 s2 10.0.0.2:6379 --wait`,
	}
	root.AddCommand(initCommand(getenv), devCommand(getenv), runCommand(), readyCommand())
	cli.AddVerbs(root, getenv)
	return root
}
