package test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

// shell is a folder and the variables with which a user calls the programs. A later variable replaces an earlier one.
type shell struct {
	rig
	dir  string
	vars []string
}

func (r rig) shell(vars ...string) shell {
	return shell{rig: r, dir: r.T.TempDir(), vars: append([]string{"PATH=" + os.Getenv("PATH")}, vars...)}
}

func (s shell) with(vars ...string) shell {
	s.vars = append(s.vars[:len(s.vars):len(s.vars)], vars...)
	return s
}

// call runs a program to its end. It checks the exit status, and both outputs together against a pattern.
func (s shell) call(status int, pattern, program string, args ...string) string {
	s.T.Helper()
	cmd := exec.CommandContext(s.Ctx(), testenv.Binary(s.T, program), args...)
	cmd.Env = s.vars
	cmd.Dir = s.dir
	output, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !regexp.MustCompile("(?s)"+pattern).Match(output) {
		s.T.Fatalf("%s %q ended with %v, want %d and /%s/ in:\n%s", program, args, cmd.ProcessState, status, pattern, output)
	}
	return string(output)
}

func (r rig) freeAddr() string {
	addr, err := local.FreeAddr()
	r.Check(err)
	return addr
}

// background starts stoker on ports of its own, unless the shell names some, and waits until its log has a text.
func (s shell) background(awaited string, args ...string) *testenv.Program {
	s.T.Helper()
	routes := s.freeAddr()
	program := &testenv.Program{Endpoint: stack.Endpoint("http://" + routes), Addr: s.freeAddr()}
	program.Process = &local.Process{
		Path: testenv.Binary(s.T, "stoker"),
		Args: args,
		Env:  append([]string{"STOKER_LISTEN=" + routes, "STOKER_PROXY_LISTEN=" + program.Addr}, s.vars...),
		Dir:  s.dir,
		Ready: func(context.Context) error {
			if !strings.Contains(program.Log(), awaited) {
				return fmt.Errorf("it has not said %q", awaited)
			}
			return nil
		},
	}
	s.T.Cleanup(func() {
		if s.T.Failed() {
			s.T.Logf("the end of the log of stoker %q:\n%s", args, local.Tail(program.Log(), 4000))
		}
		s.Check(program.Kill())
	})
	s.Check(program.Start(s.Ctx()))
	return program
}

// stokerRun starts `stoker run`, and returns a shell whose verbs call it.
func (r rig) stokerRun(args ...string) (*testenv.Program, shell) {
	r.T.Helper()
	program := r.shell(r.Variables()...).background("listening", append([]string{"run"}, args...)...)
	addr := strings.TrimPrefix(string(program.Endpoint), "http://")
	return program, r.shell(r.Variables()...).with("STOKER_ADMIN_URL="+addr, "STOKER_LISTEN="+addr)
}

func (r rig) awaitReady(programs ...*testenv.Program) {
	r.T.Helper()
	for _, program := range programs {
		r.Check(local.Await(r.Ctx(), program.Endpoint.Ready))
	}
}

func (r rig) metricOf(program *testenv.Program, name string) float64 {
	r.T.Helper()
	value, err := program.Metric(r.Ctx(), name)
	r.Check(err)
	return value
}

func TestStokerRunIsEveryPart(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Exec(kvTable + "; UPDATE kv SET value = 'run `admin apply`' WHERE id = 2")
	s := r.shards(2)
	program, user := r.stokerRun()
	r.awaitReady(program)

	user.call(0, `^$`, "stoker", "ready")
	user.call(0, "run `stoker shard add.*run `stoker apply", "stoker", "status")
	user.call(0, "run `admin shard add.*run `admin apply", "admin", "status")
	user.call(0, `Applied version 1`, "stoker", "apply", "-f", r.file("version: 1"+kvFamilies))
	user.call(0, `done`, "stoker", "shard", "add", "s0", s[0].Addr, "--wait")
	proxy := r.Dial(program.Addr)
	r.Await("the proxy to know the family", func() bool { return strings.Contains(proxy.Do("GET kv:1"), "old") })
	user.call(0, `done`, "stoker", "shard", "add", "s1", s[1].Addr, "--wait")
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	user.call(0, `In sync`, "stoker", "sync")
	if got := proxy.Do("GET kv:1"); !strings.Contains(got, "new") {
		t.Errorf("read %s after the sync", got)
	}

	// A hint names the program that was called, and a user's data stays as it is.
	user.call(0, "^run `admin apply`\n$", "stoker", "get", "kv:2")
	user.call(2, "fits \"`admin x`\".*run `stoker apply`", "stoker", "get", "`admin x`")
	user.call(2, "\"error\": .*run `stoker apply`", "stoker", "get", "x", "--json")
	user.call(2, "run `admin apply`", "admin", "get", "x")

	for _, name := range []string{"stoker_leader", "stoker_capture_changes_total", "stoker_proxy_commands_total"} {
		if r.metricOf(program, name) == 0 {
			t.Errorf("%s is 0", name)
		}
	}
	r.Check(program.Stop())
	if program.ExitCode() != 0 || strings.Contains(program.Log(), "no schema") {
		t.Errorf("it ended with status %d:\n%s", program.ExitCode(), program.Log())
	}
	user.call(2, "start `stoker run`", "stoker", "status")
}

func TestStokerRunsOnlyThePartsNamed(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	some, user := r.stokerRun("--only", "proxy,warmup-worker,worker")
	r.Await("both parts to say what they wait for", func() bool {
		return strings.Count(fmt.Sprint(some.Endpoint.Ready(r.Ctx())), "start `stoker run`") == 2
	})
	user.call(1, "^not ready: warmup-worker: [^\n]*`stoker run`[^\n]*\nproxy: [^\n]*\n$", "stoker", "ready")
	user.call(1, "start `admin serve`", "admin", "ready")
	if log := some.Log(); !strings.Contains(log, "`stoker run`") || strings.Contains(log, "`admin") {
		t.Errorf("the log names another program:\n%s", log)
	}
	user.call(2, `not as the admin service does`, "stoker", "status")

	admin, _ := r.stokerRun("--only", "admin")
	r.awaitReady(admin, some)

	user.call(2, `no part "prox": did you mean "proxy"`, "stoker", "run", "--only", "admin,prox")
	user.call(2, `names no part`, "stoker", "run", "--only", "")
	user.call(2, `set STOKER_LISTEN to a free`, "stoker", "run")
	// The other parts have started by the time that the proxy fails, and stop with it.
	user.with("STOKER_LISTEN="+r.freeAddr(), "STOKER_PROXY_LISTEN="+some.Addr).
		call(2, `error: proxy: .*set STOKER_PROXY_LISTEN to a free`, "stoker", "run")
}

func TestASecondStokerRunTakesOverWithNoKafka(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Env.KafkaBrokers = nil
	r.Exec(kvTable)
	s := r.shards(2)
	first, _ := r.stokerRun()
	r.awaitReady(first)
	r.Admin = api.Client{URL: string(first.Endpoint), Token: r.Env.AdminToken}
	r.Do(add(s[0]))
	r.Apply(kvFamilies)
	second, user := r.stokerRun()
	r.awaitReady(second)
	user.call(0, `^old\n$`, "stoker", "get", "kv:1")
	if r.metricOf(second, "stoker_leader")+r.metricOf(second, "stoker_capture_active") != 0 {
		t.Fatal("the second one does not stand by")
	}

	r.Check(first.Kill())
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	user.call(0, `In sync`, "stoker", "sync", "--timeout", "50s")
	user.call(0, `^new\n$`, "stoker", "get", "kv:1")
	user.call(0, `done`, "stoker", "shard", "add", "s1", s[1].Addr, "--wait")
}

func TestStokersHelpNamesNoOtherProgram(t *testing.T) {
	testenv.Binary(t, "stoker")
	user := bare(t, testenv.Options{}).shell()
	command := regexp.MustCompile("(?m)(^ +|`|\\| )admin \\w")
	subcommand := regexp.MustCompile(`(?m)^  ([a-z-]+)  `)
	var check func(verbs ...string) int
	check = func(verbs ...string) (pages int) {
		help := user.call(0, `Usage:\s+stoker`, "stoker", append(verbs, "--help")...)
		if command.MatchString(help) {
			t.Errorf("the help of %q names admin:\n%s", verbs, help)
		}
		_, listed, _ := strings.Cut(help, "Available Commands:")
		for _, verb := range subcommand.FindAllStringSubmatch(listed, -1) {
			pages += check(append(verbs, verb[1])...)
		}
		return pages + 1
	}
	if pages := check(); pages < 30 {
		t.Errorf("found only %d pages of help", pages)
	}
}
