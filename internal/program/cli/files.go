package cli

import (
	"errors"
	"io"
	"os"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

// readFile reads a file for the service, or standard input if path is "-". It stops one byte past the most
// that the service takes, which is enough for that to refuse the file.
func (c call) readFile(path string) ([]byte, error) {
	in := c.in
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	return io.ReadAll(io.LimitReader(in, stokeryaml.MaxFileBytes+1))
}

// refusedFile prints the problems of a file, if that is what err is. It returns the verb's error.
func (c call) refusedFile(path string, err error) error {
	failure, fromService := errors.AsType[*api.Error](err)
	if !fromService || len(failure.Problems) == 0 || c.json {
		return err
	}
	c.noteProblems(path, "error", failure.Problems)
	c.note("Nothing was changed.")
	return exitFailed
}

// noteProblems prints a file's problems, unless they are to be part of a result in JSON.
func (c call) noteProblems(path, level string, problems []config.Problem) {
	if c.json {
		return
	}
	for _, problem := range problems {
		c.note("%s", view.Problem(path, level, problem))
	}
}
