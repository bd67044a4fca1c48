package compat

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv"
)

const (
	module     = "github.com/stokercache/stoker"
	repository = "../.."
)

var programs = []string{"admin", "warmup-worker", "invalidator", "proxy"}

// build is one version of Stoker: a release, or the working tree.
type build interface {
	// source returns the folder that has its go.mod.
	source(t *testing.T) string
	// program returns the path of one of its programs.
	program(t *testing.T, name string) string
}

// today is the working tree.
type today struct{}

func (today) source(*testing.T) string { return repository }

func (today) program(t *testing.T, name string) string { return testenv.Binary(t, name) }

// release is the full hash of a released commit.
type release string

func (r release) String() string { return string(r[:7]) }

func (r release) source(t *testing.T) string {
	t.Helper()
	skipIfShort(t)
	check(t, r.findIn(repository))
	return r.cached(t, "source", func(folder string) error {
		archive := filepath.Join(folder, "source.tar")
		if _, err := output(exec.Command("git", "-C", repository, "archive", "--output", archive, string(r))); err != nil {
			return err
		}
		if _, err := output(exec.Command("tar", "-x", "-f", archive, "-C", folder)); err != nil {
			return err
		}
		return os.Remove(archive)
	})
}

func (r release) program(t *testing.T, name string) string {
	t.Helper()
	source := r.source(t)
	folder := r.cached(t, runtime.GOOS+"-"+runtime.GOARCH, func(folder string) error {
		args := []string{"-ldflags=-s -w", "-o", folder}
		for _, program := range programs {
			args = append(args, "./cmd/"+program)
		}
		_, err := output(goCommand(source, "build", args...))
		return err
	})
	return filepath.Join(folder, name)
}

// findIn returns an error unless a clone has the release in its history.
func (r release) findIn(clone string) error {
	if exec.Command("git", "-C", clone, "cat-file", "-e", string(r)+"^{commit}").Run() == nil {
		return nil
	}
	problem := fmt.Sprintf("release %s is built from git history", r)
	shallow, err := output(exec.Command("git", "-C", clone, "rev-parse", "--is-shallow-repository"))
	switch {
	case err != nil:
		return fmt.Errorf("%s, and there is none here: install git and run the tests in a full `git clone` "+
			"(in GitHub Actions, give actions/checkout `fetch-depth: 0`): %w", problem, err)
	case strings.TrimSpace(shallow) == "true":
		return fmt.Errorf("%s, and this clone is shallow: run `git fetch --unshallow` "+
			"(in GitHub Actions, give actions/checkout `fetch-depth: 0`)", problem)
	}
	return fmt.Errorf("%s, and this clone lacks that commit: run `git fetch origin %s`", problem, string(r))
}

// caching keeps the tests of one run from building the same thing side by side.
var caching sync.Mutex

// cached returns a folder in the user's cache, and has fill make it if it is missing. The folder
// appears by a rename, so a run never sees one that another has only half filled.
func (r release) cached(t *testing.T, name string, fill func(folder string) error) string {
	t.Helper()
	caching.Lock()
	defer caching.Unlock()

	cache, err := os.UserCacheDir()
	check(t, err)
	parent := filepath.Join(cache, "stoker", "releases", string(r))
	folder := filepath.Join(parent, name)
	if _, err := os.Stat(folder); err == nil {
		return folder
	}

	check(t, os.MkdirAll(parent, 0o755))
	draft, err := os.MkdirTemp(parent, "draft-")
	check(t, err)
	defer func() { _ = os.RemoveAll(draft) }()
	check(t, fill(draft))

	// The rename fails if another run has got there first, and that run's folder is as good.
	renamed := os.Rename(draft, folder)
	if _, err := os.Stat(folder); err != nil {
		t.Fatal(renamed)
	}
	return folder
}

// goCommand has the settings of scripts/lib.sh, so that all builds share one compilation of each dependency.
func goCommand(source, verb string, args ...string) *exec.Cmd {
	cmd := exec.Command("go", append([]string{verb, "-trimpath", "-buildvcs=false"}, args...)...)
	cmd.Dir = source
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off")
	return cmd
}

// application returns a command that runs testdata/app, linked with the pkg/ of a build.
func application(t *testing.T, version build, args ...string) *exec.Cmd {
	t.Helper()
	skipIfShort(t)
	main, err := filepath.Abs("testdata/app/main.go")
	check(t, err)
	return goCommand(version.source(t), "run", append([]string{main}, args...)...)
}

// output runs a command, and puts what it wrote to standard error into any error.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", strings.Join(cmd.Args, " "), err, stderr.String())
	}
	return string(stdout), err
}

func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out the tests that build programs")
	}
}

func TestACloneWithoutTheReleaseIsToldWhatToDo(t *testing.T) {
	skipIfShort(t)
	full, shallow, bare := t.TempDir(), t.TempDir(), t.TempDir()
	t.Setenv("GIT_CEILING_DIRECTORIES", filepath.Dir(bare))
	git := func(args ...string) string {
		settings := []string{"-C", full, "-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"}
		said, err := output(exec.Command("git", append(settings, args...)...))
		check(t, err)
		return strings.TrimSpace(said)
	}
	git("init")
	git("commit", "--allow-empty", "-m", "Release")
	first := release(git("rev-parse", "HEAD"))
	git("commit", "--allow-empty", "-m", "Go on")
	git("clone", "--depth", "1", "file://"+full, shallow)

	check(t, first.findIn(full))
	for fix, err := range map[string]error{
		"git fetch --unshallow": first.findIn(shallow),
		"a full `git clone`":    first.findIn(bare),
		"git fetch origin":      releases[0].findIn(full),
	} {
		if err == nil || !strings.Contains(err.Error(), fix) {
			t.Errorf("got the error %v, want %q in it", err, fix)
		}
	}

	git("-C", shallow, "fetch", "--unshallow")
	check(t, first.findIn(shallow))
}
