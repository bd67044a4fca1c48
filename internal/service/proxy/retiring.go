package proxy

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/together"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

// A command waits for retiring or withheld keys for retirePatience, and looks each retirePoll.
const (
	retirePatience = 5 * time.Second
	retirePoll     = 10 * time.Millisecond
)

var (
	// errRetiring is wrapped by the error of every call that is kept back, and can run under a later epoch.
	errRetiring   = errors.New("the command has not run, and can be sent again shortly")
	errOldValues  = fmt.Errorf("the values of a removed family are still being deleted, so its keys cannot be used as plain keys yet: %w", errRetiring)
	errRegrouping = fmt.Errorf("`admin apply` is changing plain_keys.together for the prefix of this key: %w", errRetiring)
	errRehoming   = fmt.Errorf("`admin takeover` is carrying this key to its new shard: %w", errRetiring)
	errParted     = errors.New("plain_keys.together has just changed, and no longer gives these keys one shard, so the command has not run")
)

// checkRetired keeps back all calls if any is on a retiring or a withheld key, so that they stay in order.
func checkRetired(state *deployment.State, calls []*plainkeys.Call) error {
	// Rule withheld-prefix: no command runs on a key whose prefix is joining or leaving plain_keys.together. Without it: the
	// shards are searched, and have no such key; a client sets one; the new ring gives it another shard, and it is never found again.
	if state.Withholding != nil && touchesAny(calls, state.Withholding.Covers) {
		return errRegrouping
	}
	if state.Former != nil && touchesAny(calls, state.AwaitsRehoming) {
		return errRehoming // (rule rehome-first)
	}
	if slices.ContainsFunc(calls, func(call *plainkeys.Call) bool { return together.Parted(state, call.Keys, call.Prefixes) }) {
		return errParted
	}

	// Rule retire-first: the keys of a removed family serve as plain keys only once its values are gone. Without it: a family
	// is removed; a client sets a plain key of such a name; the deletion reaches that key, and takes the only copy.
	if len(state.Retiring) == 0 {
		return nil
	}
	if touchesAny(calls, state.IsRetiring) {
		return errOldValues
	}
	return nil
}

// touchesAny reports whether some call has a key, or a prefix under which it may build keys, that matches.
func touchesAny(calls []*plainkeys.Call, match func(name string) bool) bool {
	return slices.ContainsFunc(calls, func(call *plainkeys.Call) bool {
		return slices.ContainsFunc(call.Keys, match) || slices.ContainsFunc(call.Prefixes, match)
	})
}

func (s *session) awaitRetired(calls []*plainkeys.Call) {
	began := time.Now()
	for checkRetired(s.reader.State(), calls) != nil && time.Since(began) < retirePatience {
		if !loop.Sleep(s.ctx, retirePoll) {
			return
		}
	}
}
