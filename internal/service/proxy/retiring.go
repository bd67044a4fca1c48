package proxy

import (
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

// A command waits for retiring keys for retirePatience, and looks each retirePoll.
const (
	retirePatience = 5 * time.Second
	retirePoll     = 10 * time.Millisecond
)

var errRetiring = errors.New("the values of a removed family are still being deleted, so its keys cannot be used as plain keys yet")

// checkRetired keeps back all calls if any is on a retiring key, so that they stay in order.
func checkRetired(state *deployment.State, calls []*plainkeys.Call) error {
	// Rule retire-first: the keys of a removed family serve as plain keys only once its values are gone. Without it: a family
	// is removed; a client sets a plain key of such a name; the deletion reaches that key, and takes the only copy.
	if len(state.Retiring) == 0 {
		return nil
	}
	for _, call := range calls {
		if slices.ContainsFunc(call.Keys, state.IsRetiring) {
			return errRetiring
		}
	}
	return nil
}

func (s *session) awaitRetired(calls []*plainkeys.Call) {
	began := time.Now()
	for checkRetired(s.reader.State(), calls) != nil && time.Since(began) < retirePatience {
		if !loop.Sleep(s.ctx, retirePoll) {
			return
		}
	}
}
