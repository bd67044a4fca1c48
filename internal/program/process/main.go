package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
	_ "golang.org/x/crypto/x509roots/fallback" // the image has no certificates of its own

	"github.com/stokercache/stoker/internal/format/hint"
)

// version is set by the linker in archives and images.
var version string

// Version returns the program's version: the one that it was released as, or else that of its module.
func Version() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		return cmp.Or(version, build.Main.Version)
	}
	return version
}

// Exit is an error that has been reported already, and ends the program with its value.
type Exit int

func (e Exit) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// Called returns the program that a command belongs to.
func Called(cmd *cobra.Command) hint.Program { return hint.Program(cmd.Root().Name()) }

// Main runs a program's root command, and exits. The command's context ends at
// the first SIGINT or SIGTERM; a second one kills.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, root))
}

// execute runs a root command and returns its exit status. It prints any error but an Exit.
func execute(ctx context.Context, root *cobra.Command) int {
	root.Version = Version()
	root.SilenceUsage = true
	root.SilenceErrors = true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
	})

	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if status, reported := errors.AsType[Exit](err); reported {
		return int(status)
	}
	root.PrintErrln("error:", Called(root).Reword(err.Error()))
	return 2
}
