package command

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
)

// MaxKeys bounds the keys of one command.
const MaxKeys = family.MaxKeys

// ErrOneDatabase refuses any database but 0, in Redis's own words.
var ErrOneDatabase = errors.New("DB index is out of range")

var errOwnKey = fmt.Errorf("keys that begin with %q are Stoker's own: use another name", topology.OwnPrefix)

// keySpec says where a command's keys are.
type keySpec struct {
	// These are positions among the arguments, as COMMAND gives them. A first of 0 means that no key has a fixed
	// position, and a last of -1 that the keys go on to the end.
	first, last, step int
	// more, if not nil, finds the keys that have no fixed position.
	more keyFinder
}

// keyFinder finds keys by reading a command's arguments, or refuses a use that the proxy cannot serve.
// Where the command is malformed it finds what it can, and leaves it to Redis to word the error.
type keyFinder func(args [][]byte) (keys [][]byte, refusal error)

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

// Keys returns the keys among args, whose number the command must accept. An error is for the client.
func (c *Command) Keys(args [][]byte) ([]string, error) {
	keys := c.keys.fixed(args)
	if c.keys.more != nil {
		more, err := c.keys.more(args)
		if err != nil {
			return nil, err
		}
		for _, key := range more {
			keys = append(keys, string(key))
		}
	}

	if len(keys) > MaxKeys {
		return nil, fmt.Errorf("a command may have at most %d keys: split it", MaxKeys)
	}
	if slices.ContainsFunc(keys, isOwnKey) {
		return nil, errOwnKey
	}
	return keys, nil
}

func isOwnKey(key string) bool { return strings.HasPrefix(key, topology.OwnPrefix) }

// fixed returns the keys that have a fixed position.
func (k keySpec) fixed(args [][]byte) []string {
	if k.first == 0 {
		return nil
	}
	last := len(args) - 1
	if k.last >= 0 {
		last = min(last, k.last)
	}
	var keys []string
	for i := k.first; i <= last; i += k.step {
		keys = append(keys, string(args[i]))
	}
	return keys
}

// counted is for a command whose only keys follow their number, which is args[at].
func counted(at int) keySpec { return keySpec{more: countedKeys(at)} }

func countedKeys(at int) keyFinder {
	return func(args [][]byte) ([][]byte, error) {
		rest := args[at+1:]
		count, ok := resp.Number(args[at])
		if !ok || count <= 0 || count > int64(len(rest)) {
			return nil, nil
		}
		return rest[:count], nil
	}
}

// subcommands is for a command whose key follows one of these subcommands. It refuses any other.
func subcommands(names ...string) keySpec {
	return keySpec{more: func(args [][]byte) ([][]byte, error) {
		if !Is(args[1], names...) {
			served := strings.ToUpper(strings.Join(names, ", "))
			return nil, fmt.Errorf("unknown subcommand '%.64s': the proxy forwards %s", args[1], served)
		}
		return args[2:min(3, len(args))], nil
	}}
}

// radius is for GEORADIUS and its like, whose options may name keys to store into.
func radius(firstOption int) keySpec {
	return oneKey.and(func(args [][]byte) ([][]byte, error) {
		var keys [][]byte
		for i := firstOption; i+1 < len(args); i++ {
			if Is(args[i], "store", "storedist") {
				i++
				keys = append(keys, args[i])
			}
		}
		return keys, nil
	})
}

// copyKeys finds no key, and refuses a COPY to another database.
func copyKeys(args [][]byte) ([][]byte, error) {
	for i := 3; i+1 < len(args); i++ {
		if Is(args[i], "db") && string(args[i+1]) != "0" {
			return nil, ErrOneDatabase
		}
	}
	return nil, nil
}

// sortKeys finds the keys that SORT stores into, and refuses the patterns by which it would read others.
func sortKeys(args [][]byte) ([][]byte, error) {
	var keys [][]byte
	for i := 2; i+1 < len(args); i++ {
		switch {
		case Is(args[i], "store"):
			i++
			keys = append(keys, args[i])
		case Is(args[i], "by", "get"):
			i++
			if bytes.Contains(args[i], []byte("*")) {
				return nil, errors.New("a pattern of SORT reads keys that may lie on other shards: sort in the client")
			}
		}
	}
	return keys, nil
}

// streamKeys finds the streams of XREAD and XREADGROUP, and refuses BLOCK.
func streamKeys(args [][]byte) ([][]byte, error) {
	for i := 1; i < len(args); i++ {
		switch {
		case Is(args[i], "group"):
			i += 2 // a group or a consumer may be named like an option
		case Is(args[i], "block"):
			return nil, errors.New("BLOCK would hold up a connection that other clients share: poll instead")
		case Is(args[i], "streams"):
			keysAndIDs := args[i+1:]
			return keysAndIDs[:len(keysAndIDs)/2], nil
		}
	}
	return nil, nil
}
