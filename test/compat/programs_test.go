package compat

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/dev/local"
)

// service is a program that is running.
type service struct {
	*local.Process
	d        *deployment
	httpAddr string
	// redis is a client of a proxy.
	redis *redis.Client
}

// start starts a service, and waits until it is ready.
func (d *deployment) start(version build, name string) *service {
	d.t.Helper()
	started := &service{d: d, httpAddr: d.freeAddr()}
	started.Process = &local.Process{Path: version.program(d.t, name), Dir: d.t.TempDir(), Env: d.variables()}
	switch name {
	case "admin":
		started.Args, started.httpAddr = []string{"serve"}, d.adminAddr
	case "proxy":
		redisAddr := d.freeAddr()
		started.Env = append(started.Env, "STOKER_PROXY_LISTEN="+redisAddr)
		started.redis = d.dial(redisAddr)
	}
	started.Env = append(started.Env, "STOKER_LISTEN="+started.httpAddr)
	started.Ready = func(ctx context.Context) error {
		status, reason, err := started.call(ctx, "GET", "/readyz", "")
		if err == nil && status != http.StatusOK {
			return fmt.Errorf("/readyz says %d: %s", status, reason)
		}
		return err
	}
	d.t.Cleanup(func() {
		if d.t.Failed() {
			log := started.Log()
			d.t.Logf("the end of the log of %s:\n%s", started.Path, log[max(0, len(log)-1500):])
		}
		check(d.t, started.Kill())
	})
	check(d.t, started.Start(d.ctx()))
	return started
}

func (s *service) call(ctx context.Context, method, path, body string) (status int, reply string, err error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+s.httpAddr+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	request.Header.Set("Authorization", "Bearer "+adminToken)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

func (s *service) metrics() string {
	s.d.t.Helper()
	_, exposition, err := s.call(s.d.ctx(), "GET", "/metrics", "")
	check(s.d.t, err)
	return exposition
}

// count returns a metric that has no labels.
func (s *service) count(metric string) float64 {
	s.d.t.Helper()
	for _, series := range samplesIn(s.metrics()) {
		if series.name == metric {
			return series.value
		}
	}
	s.d.t.Fatalf("%s has no metric %s", s.Path, metric)
	return 0
}

// result is how a run of the CLI ended.
type result struct {
	status         int
	stdout, stderr string
}

func (d *deployment) tryCLI(version build, args ...string) result {
	d.t.Helper()
	path := version.program(d.t, "admin")
	cmd := exec.CommandContext(d.ctx(), path, args...)
	var stdout, stderr bytes.Buffer
	cmd.Env, cmd.Stdout, cmd.Stderr = d.variables(), &stdout, &stderr
	err := cmd.Run()
	if cmd.ProcessState == nil {
		d.t.Fatal(err)
	}
	return result{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// cli runs a verb that must succeed, and returns what it printed.
func (d *deployment) cli(version build, args ...string) string {
	d.t.Helper()
	ended := d.tryCLI(version, args...)
	if ended.status != 0 {
		d.t.Fatalf("admin %q ended with status %d:\n%s%s", args, ended.status, ended.stdout, ended.stderr)
	}
	return ended.stdout
}
