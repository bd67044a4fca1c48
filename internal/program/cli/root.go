// Package cli is the admin command. Every verb but serve and ready calls the HTTP API and prints the result: as
// JSON, or in the words of package view.
//
// Read root.go first, then verb.go for what all verbs share, and then status.go for the simplest one.
package cli

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/admin"
	"github.com/stokercache/stoker/internal/program/process"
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
		Use:   "admin",
		Short: "Run and steer a Stoker cache",
		Long: "Run and steer a Stoker cache.\n\n" +
			"Every verb but serve calls the service at STOKER_ADMIN_URL (default http://" + admin.Service.Addr + ")\n" +
			"with STOKER_ADMIN_TOKEN. The exit status is 0 for success, 1 if get finds no value or a check\n" +
			"finds a fault, and 2 for any error.",
		Example: examples(
			"admin serve",
			"admin apply -f stoker.yaml",
			"admin shard add s1 10.0.0.1:6379 s2 10.0.0.2:6379 --wait",
			"admin get event:42",
		),
	}
	serve := admin.Service.Command("serve", "Run the API and the controller, and migrate the schema")
	root.AddCommand(serve, admin.Service.ReadyCommand())
	AddVerbs(root, getenv)
	return root
}

// AddVerbs gives a program the verbs that call the API, with their help in its own name.
func AddVerbs(root *cobra.Command, getenv func(string) string) {
	defer rewordHelp(root)

	v := verbs{getenv: getenv}
	root.AddCommand(v.apply(), v.importPool(), v.takeover(), v.upgrade(), v.adopt(), v.teardown())
	root.AddCommand(v.shard(), v.warm(), v.move())
	root.AddCommand(v.locate(), v.get(), v.invalidate(), v.sync())
	root.AddCommand(v.status(), v.hotKeys(), v.changes(), v.audit(), v.explain(), v.doctor())
}

// rewordHelp makes the help of a command, and of all under it, name the program that it belongs to.
func rewordHelp(cmd *cobra.Command) {
	program := process.Called(cmd)
	cmd.Short = program.Reword(cmd.Short)
	cmd.Long = program.Reword(cmd.Long)
	cmd.Example = exampleLine.ReplaceAllStringFunc(cmd.Example, program.Command)
	for _, verb := range cmd.Commands() {
		rewordHelp(verb)
	}
}

// exampleLine finds a command of admin in an example, up to the end of its line or to a pipe.
var exampleLine = regexp.MustCompile(`\badmin [^|\n]*`)

// group returns a command that only has verbs, and fails on an unknown one.
func group(use, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unknown command %q: see `%s --help`", args[0], cmd.CommandPath())
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(verbs...)
	return cmd
}

// examples indents the lines that end a verb's help.
func examples(lines ...string) string { return "  " + strings.Join(lines, "\n  ") }
