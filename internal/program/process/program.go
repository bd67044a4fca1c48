package process

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	_ "golang.org/x/crypto/x509roots/fallback" // the image has no certificates of its own

	"github.com/stokercache/stoker/internal/base/env"
)

// version is set by the linker in archives and images.
var version string

func release() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		return cmp.Or(version, build.Main.Version)
	}
	return version
}

// Exit is an error that has been reported already, and ends the program with its value.
type Exit int

func (e Exit) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// Main runs a program's root command, and exits. The command's context ends at
// the first SIGINT or SIGTERM; a second one kills.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, root))
}

// execute runs a root command and returns its exit status.
func execute(ctx context.Context, root *cobra.Command) int {
	root.Version = release()
	root.SilenceUsage, root.SilenceErrors = true, true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
	})
	err := root.ExecuteContext(ctx)
	if status, reported := errors.AsType[Exit](err); reported || err == nil {
		return int(status)
	}
	root.PrintErrln("error:", err)
	return 2
}

// ReadyCommand returns the verb that asks the service on this machine whether it is
// ready. It is the health check of an image that has no other program.
func (s Service) ReadyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "ready", Short: "Exit 0 if the service at STOKER_LISTEN is ready, and 1 if not", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := s.ready(cmd.Context()); err != nil {
				cmd.PrintErrln("not ready:", err)
				return Exit(1)
			}
			return nil
		},
	}
}

func (s Service) ready(ctx context.Context) error {
	e, err := env.Load(ctx, os.Getenv)
	if err != nil {
		return err
	}
	host, port, err := net.SplitHostPort(cmp.Or(e.Listen, s.Addr))
	if err != nil {
		return err
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	ctx, cancel := context.WithTimeout(ctx, 2*readyTimeout)
	defer cancel()
	scheme, client := "http://", http.DefaultClient
	if e.ServerTLS.Cert != "" { // the probe sends no secret, and a certificate seldom names 127.0.0.1
		scheme, client = "https://", &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	}
	request, err := http.NewRequestWithContext(ctx, "GET", scheme+net.JoinHostPort(host, port)+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if reason, _ := io.ReadAll(io.LimitReader(response.Body, 4096)); response.StatusCode != http.StatusOK {
		return errors.New(strings.TrimSpace(string(reason)))
	}
	return nil
}
