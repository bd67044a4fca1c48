package command

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
)

// MaxKeys bounds the keys of one command.
const MaxKeys = family.MaxKeys

var errOwnKey = fmt.Errorf("keys that begin with %q or like %q are Stoker's own: use another name",
	topology.OwnPrefix, topology.Database(1).Prefix())

// keySpec says where a command's keys are.
type keySpec struct {
	// These are positions among the arguments, as COMMAND gives them. A first of 0 means that no key has a fixed
	// position, and a last of -1 that the keys go on to the end.
	first, last, step int
	// more, if not nil, finds the keys that have no fixed position.
	more keyFinder
}

// keyFinder finds the positions of keys by reading a command's arguments, or refuses a use that the proxy cannot serve.
// Where the command is malformed it finds what it can, and leaves it to Redis to word the error.
type keyFinder func(args [][]byte) (places []int, refusal error)

var (
	oneKey  = keySpec{first: 1, last: 1, step: 1}
	twoKeys = keySpec{first: 1, last: 2, step: 1}
	allKeys = keySpec{first: 1, last: -1, step: 1}
	pairs   = keySpec{first: 1, last: -1, step: 2}
)

func (k keySpec) and(more keyFinder) keySpec {
	k.more = more
	return k
}

// keyPlaces returns the positions of the keys among args, whose number the command must accept. An error is for the client.
func (c *Command) keyPlaces(args [][]byte) ([]int, error) {
	places := c.keys.fixed(args)
	if c.keys.more != nil {
		more, err := c.keys.more(args)
		if err != nil {
			return nil, err
		}
		places = append(places, more...)
	}
	if len(places) > MaxKeys {
		return nil, fmt.Errorf("a command may have at most %d keys: split it", MaxKeys)
	}
	return places, nil
}

// firstPlace spares most commands an allocation. It has no spare capacity, so an append leaves it alone.
var firstPlace = []int{1}

// fixed returns the positions that do not depend on what the arguments say.
func (k keySpec) fixed(args [][]byte) []int {
	if k.first == 0 {
		return nil
	}
	if k.last == 1 {
		return firstPlace
	}
	last := len(args) - 1
	if k.last >= 0 {
		last = min(last, k.last)
	}
	var places []int
	for i := k.first; i <= last; i += k.step {
		places = append(places, i)
	}
	return places
}

// run returns count positions, from first on.
func run(first, count int) []int {
	places := make([]int, count)
	for i := range places {
		places[i] = first + i
	}
	return places
}

// counted is for a command whose only keys follow their number, which is args[at].
func counted(at int) keySpec { return keySpec{more: countedKeys(at)} }

func countedKeys(at int) keyFinder {
	return func(args [][]byte) ([]int, error) {
		rest := args[at+1:]
		count, ok := resp.Number(args[at])
		if !ok || count <= 0 || count > int64(len(rest)) {
			return nil, nil
		}
		return run(at+1, int(count)), nil
	}
}

// subcommands is for a command whose key follows one of these subcommands. It refuses any other.
func subcommands(names ...string) keySpec {
	return keySpec{more: func(args [][]byte) ([]int, error) {
		if !Is(args[1], names...) {
			served := strings.ToUpper(strings.Join(names, ", "))
			return nil, fmt.Errorf("unknown subcommand '%.64s': the proxy forwards %s", args[1], served)
		}
		return run(2, min(1, len(args)-2)), nil
	}}
}

// radius is for GEORADIUS and its like, whose options may name keys to store into.
func radius(firstOption int) keySpec {
	return oneKey.and(func(args [][]byte) ([]int, error) {
		var places []int
		for i := firstOption; i+1 < len(args); i++ {
			if Is(args[i], "store", "storedist") {
				i++
				places = append(places, i)
			}
		}
		return places, nil
	})
}

// sortKeys finds the keys that SORT stores into, and refuses the patterns by which it would read others.
func sortKeys(args [][]byte) ([]int, error) {
	var places []int
	for i := 2; i+1 < len(args); i++ {
		switch {
		case Is(args[i], "store"):
			i++
			places = append(places, i)
		case Is(args[i], "by", "get"):
			i++
			if bytes.Contains(args[i], []byte("*")) {
				return nil, errors.New("a pattern of SORT reads keys that may lie on other shards: sort in the client")
			}
		}
	}
	return places, nil
}

// streamKeys finds the streams of XREAD and XREADGROUP, and refuses BLOCK.
func streamKeys(args [][]byte) ([]int, error) {
	for i := 1; i < len(args); i++ {
		switch {
		case Is(args[i], "group"):
			i += 2 // a group or a consumer may be named like an option
		case Is(args[i], "block"):
			return nil, errors.New("BLOCK would hold up a connection that other clients share: poll instead, or give queues a Redis of their own")
		case Is(args[i], "streams"):
			keysAndIDs := args[i+1:]
			return run(i+1, len(keysAndIDs)/2), nil
		}
	}
	return nil, nil
}
