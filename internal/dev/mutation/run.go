package mutation

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// testTimeout bounds the tests of one package.
const testTimeout = "10m"

// quickCompile leaves the project's packages unoptimised, since most of a mutant's time goes to compiling them.
const quickCompile = "-gcflags=github.com/stokercache/stoker/...=-N -l -dwarf=false"

// Result is how one test ended.
type Result struct {
	Test
	Failed bool
	// Said is the test's first line of output, which for a failed test is usually the reason.
	Said string
}

// Run runs the mutation's tests on the edited code.
func (m Mutation) Run(ctx context.Context, root string) ([]Result, error) {
	folder, err := os.MkdirTemp("", "stoker-mutant-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(folder) }()

	overlay, err := m.writeOverlay(root, folder)
	if err != nil {
		return nil, err
	}
	// The flag goes in the environment so that it also reaches the programs that a test builds.
	flags := "GOFLAGS=" + os.Getenv("GOFLAGS") + " -overlay=" + overlay
	return RunTests(ctx, root, m.Tests, flags, "STOKER_TEST_BIN=")
}

// writeOverlay writes the edited files into folder, and returns the file that lists them for the go command.
func (m Mutation) writeOverlay(root, folder string) (path string, _ error) {
	files, err := m.Edited(root)
	if err != nil {
		return "", err
	}

	replacements := map[string]string{}
	for name, text := range files {
		original, err := filepath.Abs(filepath.Join(root, name))
		if err != nil {
			return "", err
		}
		edited := filepath.Join(folder, strconv.Itoa(len(replacements))+filepath.Ext(name))
		if err := os.WriteFile(edited, []byte(text), 0o600); err != nil {
			return "", err
		}
		replacements[original] = edited
	}

	list, err := json.Marshal(struct{ Replace map[string]string }{replacements})
	if err != nil {
		return "", err
	}
	path = filepath.Join(folder, "overlay.json")
	return path, os.WriteFile(path, list, 0o600)
}

// RunTests runs tests with some more variables. A test that is missing, skipped or does not compile
// is an error, and not a failed test: it would say nothing of the rule.
func RunTests(ctx context.Context, root string, tests []Test, variables ...string) ([]Result, error) {
	namesByPackage := map[string][]string{}
	for _, test := range tests {
		if !slices.Contains(namesByPackage[test.Package], test.Name) {
			namesByPackage[test.Package] = append(namesByPackage[test.Package], test.Name)
		}
	}

	var results []Result
	for _, pkg := range slices.Sorted(maps.Keys(namesByPackage)) {
		names := namesByPackage[pkg]
		command := exec.CommandContext(ctx, "go", "test", "-json", "-count=1", "-vet=off", quickCompile, "-ldflags=-s -w", "-parallel=4",
			"-timeout="+testTimeout, "-run=^("+strings.Join(names, "|")+")$", pkg)
		command.Dir = root
		command.Env = append(os.Environ(), variables...)

		// Its exit status does not tell a failed test from a failed build. Its events do.
		output, err := command.CombinedOutput()
		if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
			return nil, err
		}
		for _, name := range names {
			result, err := resultOf(Test{Package: pkg, Name: name}, output)
			if err != nil {
				return nil, err
			}
			results = append(results, result)
		}
	}
	return results, nil
}

// testLine matches what t.Error and t.Log print.
var testLine = regexp.MustCompile(`^\s+\w+\.go:\d+: `)

// resultOf finds a test in the output of go test -json.
func resultOf(test Test, output []byte) (Result, error) {
	result := Result{Test: test}
	var transcript strings.Builder
	for line := range bytes.Lines(output) {
		var event struct{ Action, Test, Output string }
		if json.Unmarshal(line, &event) != nil {
			transcript.Write(line)
			continue
		}
		transcript.WriteString(event.Output)

		topLevel, _, _ := strings.Cut(event.Test, "/")
		if topLevel == test.Name && result.Said == "" && testLine.MatchString(event.Output) {
			result.Said = strings.TrimSpace(event.Output)
		}
		if event.Test == test.Name && (event.Action == "pass" || event.Action == "fail") {
			result.Failed = event.Action == "fail"
			return result, nil
		}
	}
	return Result{}, fmt.Errorf("%s of %s neither passed nor failed:\n%.4000s", test.Name, test.Package, transcript.String())
}
