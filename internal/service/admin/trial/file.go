package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

const (
	// filePoll is how often the file is read. It is read by its name, and so is found again when an editor replaces it.
	filePoll = 150 * time.Millisecond
	// retryPause is the pause before a file is applied again that could not be checked.
	retryPause = time.Second
)

// version is the file at one moment.
type version struct {
	text string
	// saved makes a save count even if the text is the same, as when the user has mended the database instead.
	saved time.Time
	err   error
}

func (v version) same(other version) bool {
	return v.text == other.text && v.saved.Equal(other.saved) && (v.err == nil) == (other.err == nil)
}

// readVersion stops one byte past the most that a file may have, which is enough for it to be refused.
func readVersion(path string) version {
	info, err := os.Stat(path)
	if err != nil {
		return version{err: err}
	}
	if !info.Mode().IsRegular() {
		return version{err: fmt.Errorf("%s is not a regular file: name one with -f", path)}
	}
	file, err := os.Open(path)
	if err != nil {
		return version{err: err}
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, stokeryaml.MaxFileBytes+1))
	return version{text: string(text), saved: info.ModTime(), err: err}
}

// follow applies each new version of the file, until ctx ends. settled is the last that was applied or refused.
func (t Trial) follow(ctx context.Context, settled version) {
	previous := settled
	var reported version
	for loop.Sleep(ctx, filePoll) {
		// A version must be seen twice, so that a file which is half written, or missing for a moment, is passed over.
		present := readVersion(t.Path)
		steady := present.same(previous)
		previous = present
		if !steady || present.same(settled) {
			continue
		}

		applied, err := t.apply(ctx, present)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			t.Report.Applied(applied)
		case !present.same(reported):
			t.Report.Refused(err)
		}
		reported = present

		if mayPass(err) {
			loop.Sleep(ctx, retryPause)
		} else {
			settled = present
		}
	}
}

// apply returns a config.Problems if that is why the file is refused.
func (t Trial) apply(ctx context.Context, file version) (configure.Applied, error) {
	if file.err != nil {
		return configure.Applied{}, file.err
	}
	applied, err := t.API.Apply(ctx, []byte(file.text))
	if failure, ok := errors.AsType[*api.Error](err); ok && len(failure.Problems) > 0 {
		return applied, config.Problems(failure.Problems)
	}
	return applied, err
}

// mayPass reports whether an error is no fault of the file's, as when Postgres is away.
func mayPass(err error) bool {
	failure, fromService := errors.AsType[*api.Error](err)
	return fromService && failure.Status >= http.StatusInternalServerError
}
