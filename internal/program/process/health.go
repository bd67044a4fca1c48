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
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/format/hint"
)

const (
	// readyTimeout bounds the pings behind one answer of /readyz.
	readyTimeout = 2 * time.Second
	// maxReasonBytes bounds what the verb ready prints of that answer.
	maxReasonBytes = 4096
)

func serveOK(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") }

// readyHandler serves /readyz for a program.
func readyHandler(program hint.Program, findProblem func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
		defer cancel()
		problem := findProblem(ctx)
		if problem != nil {
			http.Error(w, program.Reword(problem.Error()), http.StatusServiceUnavailable)
			return
		}
		serveOK(w, r)
	}
}

// ReadyCommand returns the verb that asks the service on this machine whether it is
// ready. It is the health check of an image that has no other program.
func (s Service) ReadyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ready",
		Short: "Exit 0 if the service at STOKER_LISTEN is ready, and 1 if not",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return s.Probe(cmd) },
	}
}

// Probe is the action of ReadyCommand.
func (s Service) Probe(cmd *cobra.Command) error {
	if err := s.probe(cmd.Context()); err != nil {
		cmd.PrintErrln("not ready:", Called(cmd).Reword(err.Error()))
		return Exit(1)
	}
	return nil
}

// probe calls /readyz where the environment says that the service listens, and returns why it is not ready.
func (s Service) probe(ctx context.Context) error {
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

	scheme := "http://"
	client := http.DefaultClient
	if e.ServerTLS.Cert != "" {
		scheme = "https://"
		// The probe sends no secret, and a certificate seldom names 127.0.0.1.
		client = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	}
	return askReady(ctx, client, scheme+net.JoinHostPort(host, port)+"/readyz")
}

func askReady(ctx context.Context, client *http.Client, url string) error {
	ctx, cancel := context.WithTimeout(ctx, 2*readyTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, "GET", url, nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()

	reason, _ := io.ReadAll(io.LimitReader(response.Body, maxReasonBytes))
	if response.StatusCode != http.StatusOK {
		return errors.New(strings.TrimSpace(string(reason)))
	}
	return nil
}
