package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// cli runs the admin program. It checks the exit status, and both outputs together against a pattern.
func (r rig) cli(status int, pattern string, args ...string) (stdout []byte) {
	r.T.Helper()
	cmd := exec.CommandContext(r.Ctx(), testenv.Binary(r.T, "admin"), args...)
	var stderr bytes.Buffer
	cmd.Env, cmd.Dir, cmd.Stderr = r.Variables(), os.TempDir(), &stderr
	stdout, _ = cmd.Output()
	if output := string(stdout) + stderr.String(); cmd.ProcessState.ExitCode() != status || !regexp.MustCompile("(?s)"+pattern).MatchString(output) {
		r.T.Fatalf("admin %q ended with %v, want %d and /%s/ in:\n%s", args, cmd.ProcessState, status, pattern, output)
	}
	return stdout
}

func (r rig) file(text string) string {
	path := filepath.Join(r.T.TempDir(), "stoker.yaml")
	r.Check(os.WriteFile(path, []byte(text), 0o644))
	return path
}

func TestTheProgramsAsAUserRunsThem(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	r.Exec(kvTable)
	s := r.shards(4)
	programs := []*testenv.Program{r.Program(stack.Invalidator), r.Program(stack.Worker)}
	r.Await("the worker to say what it waits for", func() bool {
		return strings.Contains(fmt.Sprint(programs[1].Endpoint.Ready(r.Ctx())), "start `admin serve`")
	})
	programs = append(programs, r.Program(stack.Admin))
	for _, p := range programs {
		r.Check(local.Await(r.Ctx(), p.Endpoint.Ready))
	}

	r.cli(0, `^admin version \S+\n$`, "--version")
	r.cli(0, `no shards.*no families`, "status")
	r.cli(2, `stoker.yaml line 3: .*"tabel".*"table".*Nothing was changed`, "apply", "-f", r.file("version: 1\nfamilies:\n  - tabel: kv"))
	file := r.file("version: 1" + kvFamilies)
	r.cli(0, `Applied version 1. Families: kv, near, own`, "apply", "-f", file)
	r.cli(0, `No change from version 1`, "apply", "-f", file)
	r.cli(0, `add s0 s1\): done`, "shard", "add", "s0", s[0].Addr, "s1", s[1].Addr, "--wait")
	r.cli(0, `^old\n$`, "get", "kv:1")
	r.cli(1, `no value`, "get", "kv:2000")
	r.cli(2, `must be an integer`, "get", "kv:x")
	r.cli(0, `^s[01] 127\.0\.0\.1:\d+ \("kv:1", family kv`, "locate", "kv:01")
	r.cli(0, `50.0% of the ring would move.*s0 +s2 +25.0%.*s2 +0.0% +50.0%`, "shard", "add", "s2", s[2].Addr, "--weight", "2", "--dry-run")
	r.cli(0, `done`, "shard", "add", "s2", s[2].Addr, "--weight", "2", "--rate", "0", "--wait")
	r.cli(2, `"90" is not a percentage`, "shard", "remove", "s2", "--switch-at", "90")
	r.Check(programs[1].Stop())
	waiting := exec.CommandContext(r.Ctx(), testenv.Binary(t, "admin"), "shard", "remove", "s2", "--switch-at", "90%", "--wait")
	waiting.Env = r.Variables()
	progress, err := waiting.StderrPipe()
	r.Check(err)
	r.Check(waiting.Start())
	_, _ = progress.Read(make([]byte, 1))
	r.Check(waiting.Process.Signal(os.Interrupt))
	if said, _ := io.ReadAll(progress); waiting.Wait() == nil || waiting.ProcessState.ExitCode() != 130 || !bytes.Contains(said, []byte("is still running")) {
		t.Errorf("Ctrl-C gave %v and %q", waiting.ProcessState, said)
	}
	r.cli(0, `remove s2.*paused`, "move", "pause")
	r.cli(0, `up to 77 keys a second`, "move", "rate", "77")
	r.cli(0, `"paused": false`, "move", "resume", "--json")
	r.cli(0, `remove s2\): cancelled`, "move", "cancel", "--wait")
	r.cli(2, `no such move`, "move", "rollback")
	r.Check(programs[1].Start(r.Ctx()))
	r.cli(0, `done`, "shard", "replace", "s0", s[3].Addr, "--wait")
	r.cli(0, `done`, "shard", "remove", "s1", "--wait")
	r.cli(0, `done`, "warm", "s2", "--wait")
	r.Exec(`UPDATE kv SET value = 'new'`)
	r.cli(0, `In sync`, "sync")
	r.cli(0, `^new\n$`, "get", "kv:1")
	r.cli(0, `Cleared`, "invalidate", "kv:1", "kv:2")
	r.cli(0, `Cleared`, "invalidate", "--family", "kv")
	r.cli(0, `stable.*Capture: running.*s0 +`+s[3].Addr+` +member +up +1 +33.3%`, "status")
	r.cli(2, `an id and an address`, "shard", "add", "s9")
	r.cli(2, `unknown command "ad"`, "shard", "ad")

	for _, c := range []struct {
		status  int
		pattern string
		args    []string
	}{
		{0, `"phase": "stable"`, []string{"status"}}, {0, `"shard": "s`, []string{"locate", "x"}}, {0, `"changed": false`, []string{"apply", "-f", file}},
		{0, `"value": "new"`, []string{"get", "kv:1"}}, {1, `"found": false`, []string{"get", "kv:2000"}}, {0, `"seconds"`, []string{"sync"}},
		{0, `"seconds"`, []string{"invalidate", "kv:1"}}, {0, `"state": "done"`, []string{"warm", "--wait"}},
		{0, `"transfers"`, []string{"shard", "remove", "s2", "--dry-run"}}, {2, `"error": "there is no shard`, []string{"shard", "remove", "s9"}},
	} {
		if out := r.cli(c.status, c.pattern, append(c.args, "--json")...); !json.Valid(out) {
			t.Errorf("admin %q --json printed %s", c.args, out)
		}
	}

	for _, p := range programs {
		r.Check(p.Stop())
		if p.ExitCode() != 0 || strings.Contains(p.Log(), r.Env.AdminToken) {
			t.Errorf("%s ended with status %d:\n%s", p.Path, p.ExitCode(), p.Log())
		}
	}
	r.cli(2, "start `admin serve`", "status")
}

func TestAnotherAdminTakesOverAMove(t *testing.T) {
	r, s0 := start(t, kvTable, kvFamilies)
	first := r.Instances(stack.Admin)[0]
	r.Run(stack.Admin)
	if n := r.Count("stoker_leader"); n != 1 {
		t.Errorf("%v admin services lead", n)
	}
	sweep := s0.Gate.Block(redisgate.Is("remove"))
	m := r.Submit(add(r.Shard("s1")))
	sweep.Await(1)
	stopped := async(first.Stop)
	sweep.Await(2)
	sweep.Release()
	r.Wait(m)
	r.Check(stopped())
}

func TestANewModuleReadsThroughTheLibrary(t *testing.T) {
	app := testenv.Binary(t, "app")
	r := bare(t, testenv.Options{})
	s := r.Shard("s0")
	s.Addr = "s0.localhost:" + local.Port(s.Addr)
	r.setUp(kvTable, kvFamilies, s)
	for _, want := range []string{"old hits=0\n", "old hits=1\n"} {
		cmd := exec.CommandContext(r.Ctx(), app, "kv:1")
		cmd.Env, cmd.Dir = r.Variables(), os.TempDir()
		if output, err := cmd.CombinedOutput(); string(output) != want {
			t.Errorf("got %q (%v), want %q", output, err, want)
		}
	}
}

func TestTheDemo(t *testing.T) {
	demo := testenv.Binary(t, "demo")
	t.Parallel()
	output, err := exec.CommandContext(t.Context(), demo, "--seconds", "2").CombinedOutput()
	if err != nil || !regexp.MustCompile(`Stale reads: 0 of [1-9].*Failed reads: 0 of [1-9]`).Match(output) {
		t.Fatalf("%v\n%s", err, output)
	}
}
