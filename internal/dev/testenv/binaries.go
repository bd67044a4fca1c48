package testenv

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

const module = "github.com/stokercache/stoker"

// binaries returns the folder of the programs, and builds them at its first call.
var binaries = sync.OnceValues(func() (string, error) {
	if dir := os.Getenv("STOKER_TEST_BIN"); dir != "" {
		return dir, nil
	}
	dir, err := os.MkdirTemp("", "stoker-bin-")
	if err != nil {
		return "", err
	}
	testserver.AtExit(func() error { return os.RemoveAll(dir) })
	build := exec.Command("go", "build", "-o", dir, module+"/cmd/...", module+"/examples/...", module+"/test/testdata/app")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the programs: %w\n%s", err, output)
	}
	return dir, nil
})

// Binary returns the path of one of the programs, which are built once unless STOKER_TEST_BIN has them.
func Binary(t testing.TB, name string) string {
	t.Helper()
	testserver.Need(t)
	dir, err := binaries()
	Check(t, err)
	return filepath.Join(dir, name)
}

// Program is a service in a process of its own.
type Program struct {
	*local.Process
	stack.Endpoint
	// Addr is where a proxy takes Redis clients.
	Addr string
}

// Program starts a service's real binary, and waits only until it is healthy.
func (d *Deployment) Program(svc process.Service) *Program {
	d.T.Helper()
	addr := d.freeAddr()
	program := &Program{Endpoint: stack.Endpoint("http://" + addr), Addr: d.freeAddr()}
	program.Process = &local.Process{
		Path: Binary(d.T, svc.Name),
		Env:  append(d.Variables(), "STOKER_LISTEN="+addr, "STOKER_PROXY_LISTEN="+program.Addr),
		Dir:  d.T.TempDir(),
		Ready: func(ctx context.Context) error {
			_, err := program.Fetch(ctx, "/healthz")
			return err
		},
	}
	if svc.Name == stack.Admin.Name {
		program.Args = []string{"serve"}
		d.Admin = api.Client{URL: string(program.Endpoint), Token: d.Env.AdminToken}
	}

	d.T.Cleanup(func() {
		if d.T.Failed() {
			d.T.Logf("the end of the log of %s:\n%s", svc.Name, local.Tail(program.Log(), 4000))
		}
		d.Check(program.Kill())
	})
	d.Check(program.Start(d.Ctx()))
	return program
}
