package plan

import (
	"errors"
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

var errNewlyMatched = errors.New("a family has just claimed this key: send the command again")

// Failed returns the calls that have an error in place of a reply.
func Failed(calls []*plainkeys.Call) (picked []*plainkeys.Call) {
	for _, call := range calls {
		if call.Err != nil {
			picked = append(picked, call)
		}
	}
	return picked
}

// AnyFailedWith reports whether some call has an error of that kind.
func AnyFailedWith(calls []*plainkeys.Call, err error) bool {
	return slices.ContainsFunc(calls, func(call *plainkeys.Call) bool { return errors.Is(call.Err, err) })
}

// StillPlain returns the calls whose keys no family of state matches, and leaves out the rest of their transactions
// with the others. It gives every call errNewlyMatched, which stays with those that are not forwarded.
func StillPlain(state *deployment.State, calls []*plainkeys.Call) []*plainkeys.Call {
	isMatched := func(call *plainkeys.Call) bool {
		_, matching := FirstFamilyKey(state, call.Keys)
		return matching != nil
	}
	var spoiled []int
	for _, call := range calls {
		call.Err = errNewlyMatched
		if call.Transaction != 0 && isMatched(call) {
			spoiled = append(spoiled, call.Transaction)
		}
	}
	return slices.DeleteFunc(calls, func(call *plainkeys.Call) bool { return isMatched(call) || slices.Contains(spoiled, call.Transaction) })
}
