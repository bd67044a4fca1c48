package stoker

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/program/admin"
	"github.com/stokercache/stoker/internal/program/invalidator"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/program/proxy"
	"github.com/stokercache/stoker/internal/program/worker"
)

// partNames is what --only takes, in the order in which the parts start.
var partNames = []string{"admin", "worker", "invalidator", "proxy"}

var parts = map[string]process.Service{
	"admin":       admin.Service,
	"worker":      worker.Service,
	"invalidator": invalidator.Service,
	"proxy":       proxy.Service,
}

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the admin service, a warm-up worker, an invalidator and the proxy",
		Long: "Run the admin service, a warm-up worker, an invalidator and the proxy in one process.\n\n" +
			"It needs STOKER_DATABASE_URL, and uses Kafka if STOKER_KAFKA_BROKERS is set. It serves the API, the\n" +
			"dashboard, /healthz, /readyz and /metrics on STOKER_LISTEN (default " + admin.Service.Addr + "), and takes\n" +
			"Redis clients on STOKER_PROXY_LISTEN (default " + proxy.DefaultAddr + ").\n\n" +
			"Several may run, and take over from each other. A second one on the same machine needs its own value\n" +
			"for both variables. Without the part admin, the default of STOKER_LISTEN is that of the first part's\n" +
			"own program, or a free port if that is in use.",
		Example: `  stoker run
  stoker run --only worker,invalidator
  STOKER_LISTEN=127.0.0.1:7480 STOKER_PROXY_LISTEN=127.0.0.1:7380 stoker run`,
	}
	return withParts(cmd, "the parts to run", func(service process.Service) error { return service.ServeFromEnv(cmd.Context()) })
}

func readyCommand() *cobra.Command {
	cmd := admin.Service.ReadyCommand()
	return withParts(cmd, "the parts that run, which decide the default of STOKER_LISTEN",
		func(service process.Service) error { return service.Probe(cmd) })
}

// withParts gives cmd the flag --only, and an action on the parts that it picks.
func withParts(cmd *cobra.Command, usage string, action func(process.Service) error) *cobra.Command {
	only := cmd.Flags().StringSlice("only", partNames, usage)
	_ = cmd.RegisterFlagCompletionFunc("only", cobra.FixedCompletions(partNames, cobra.ShellCompDirectiveNoFileComp)) // it exists
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(*cobra.Command, []string) error {
		picked, err := pick(*only)
		if err != nil {
			return err
		}
		return action(process.Combine(string(hint.Stoker), picked...))
	}
	return cmd
}

// pick returns the parts that are named, each once. A part also goes by the name of its own program.
func pick(names []string) (picked []process.Service, _ error) {
	wanted := map[string]bool{}
	for _, name := range names {
		name = strings.TrimSpace(name)
		if name == worker.Service.Name {
			name = "worker"
		}
		if !slices.Contains(partNames, name) {
			return nil, fmt.Errorf("--only: there is no part %.70q: %s", name, config.Suggest(name, partNames))
		}
		wanted[name] = true
	}
	if len(wanted) == 0 {
		return nil, errors.New("--only names no part: give one or more of " + strings.Join(partNames, ","))
	}

	for _, name := range partNames {
		if wanted[name] {
			picked = append(picked, parts[name])
		}
	}
	return picked, nil
}
