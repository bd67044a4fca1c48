package test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

// stepped is a program from clients/ that lives as long as its test. It takes one request a line,
// and ends each answer with a line that has only a dot.
type stepped struct {
	t       *testing.T
	name    string
	input   io.Writer
	output  *os.File
	answers *bufio.Scanner
}

// runStepped starts a program, with the interpreter that its name calls for.
func runStepped(t *testing.T, path string, args ...string) *stepped {
	t.Helper()
	libraries := testenv.Clients(t)
	interpreters := map[string][]string{
		".py":   {"python3"},
		".js":   {"node"},
		".rb":   {"ruby"},
		".php":  {"php"},
		".java": {"java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", filepath.Join(libraries, "jars", "*")},
	}
	words := slices.Concat(interpreters[filepath.Ext(path)], []string{path})
	command := exec.CommandContext(t.Context(), words[0], append(words[1:], args...)...)
	command.Env = append(os.Environ(), "PYTHONPATH="+filepath.Join(libraries, "python"), "NODE_PATH="+filepath.Join(libraries, "node_modules"))

	input, err := command.StdinPipe()
	testenv.Check(t, err)
	output, itsOutput, err := os.Pipe()
	testenv.Check(t, err)
	var complaints strings.Builder
	command.Stdout = itsOutput
	command.Stderr = &complaints
	testenv.Check(t, command.Start())
	testenv.Check(t, itsOutput.Close())

	t.Cleanup(func() {
		_ = command.Wait() // the test's end has killed it
		_ = output.Close()
		if t.Failed() {
			t.Logf("the end of the log of %s:\n%s", path, local.Tail(complaints.String(), 3000))
		}
	})
	return &stepped{t: t, name: filepath.Base(path), input: input, output: output, answers: bufio.NewScanner(output)}
}

// ask sends a request, and returns the lines of its answer.
func (s *stepped) ask(words ...string) []string {
	s.t.Helper()
	s.send(words...)
	return s.answer()
}

func (s *stepped) send(words ...string) {
	s.t.Helper()
	_, err := fmt.Fprintln(s.input, strings.Join(words, " "))
	testenv.Check(s.t, err)
}

func (s *stepped) answer() (lines []string) {
	s.t.Helper()
	testenv.Check(s.t, s.output.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for s.answers.Scan() {
		if s.answers.Text() == "." {
			return lines
		}
		lines = append(lines, s.answers.Text())
	}
	s.t.Fatalf("%s stopped answering (%v) after %q", s.name, s.answers.Err(), lines)
	return nil
}
