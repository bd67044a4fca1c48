package proxy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
)

// keySpec says where a command's keys are: from first to last, as COMMAND has it, and
// what more finds. Where a command is malformed it finds what it can, and Redis words the error.
type keySpec struct {
	first, last, step int
	more              func(args [][]byte) (keys [][]byte, refusal error)
}

var (
	oneKey  = keySpec{1, 1, 1, nil}
	twoKeys = keySpec{1, 2, 1, nil}
	allKeys = keySpec{1, -1, 1, nil}
	pairs   = keySpec{1, -1, 2, nil}
)

var errOwnKey = fmt.Errorf("keys that begin with %q are Stoker's own: use another name", topology.OwnPrefix)

// of returns the keys of a command that has the right number of arguments.
func (k keySpec) of(args [][]byte) (keys []string, _ error) {
	for i := k.first; i > 0 && i < len(args) && (k.last < 0 || i <= k.last); i += k.step {
		keys = append(keys, string(args[i]))
	}
	if k.more != nil {
		more, err := k.more(args)
		if err != nil {
			return nil, err
		}
		for _, key := range more {
			keys = append(keys, string(key))
		}
	}
	switch {
	case len(keys) > maxKeys:
		return nil, fmt.Errorf("a command may have at most %d keys: split it", maxKeys)
	case slices.ContainsFunc(keys, func(key string) bool { return strings.HasPrefix(key, topology.OwnPrefix) }):
		return nil, errOwnKey
	}
	return keys, nil
}

// together reports whether no resize can part the keys.
func (s *session) together(keys ...string) bool {
	r := s.state().Target.Ring
	return len(keys) < 2 || !slices.ContainsFunc(keys[1:], func(key string) bool { return r.Tag(key) != r.Tag(keys[0]) })
}

// is reports whether arg is one of some words, in any case. Like Redis, it reads arg only up to a NUL.
func is(arg []byte, words ...string) bool {
	arg, _, _ = bytes.Cut(arg, []byte{0})
	return slices.ContainsFunc(words, func(word string) bool { return len(arg) == len(word) && strings.EqualFold(string(arg), word) })
}

// counted is for a number of keys at args[at], after a first key if first is 1.
func counted(first, at int) keySpec {
	return keySpec{first, first, first, func(args [][]byte) ([][]byte, error) {
		if n, ok := resp.Number(args[at]); ok && n > 0 && n < int64(len(args)-at) {
			return args[at+1:][:n], nil
		}
		return nil, nil
	}}
}

func subcommands(names ...string) keySpec {
	return keySpec{more: func(args [][]byte) ([][]byte, error) {
		if !is(args[1], names...) {
			return nil, fmt.Errorf("unknown subcommand '%.64s': the proxy forwards %s", args[1], strings.ToUpper(strings.Join(names, ", ")))
		}
		return args[2:min(3, len(args))], nil
	}}
}

func radius(options int) keySpec {
	return keySpec{1, 1, 1, func(args [][]byte) (keys [][]byte, _ error) {
		for i := options; i+1 < len(args); i++ {
			if is(args[i], "store", "storedist") {
				i++
				keys = append(keys, args[i])
			}
		}
		return keys, nil
	}}
}

func copyKeys(args [][]byte) ([][]byte, error) {
	for i := 3; i+1 < len(args); i++ {
		if is(args[i], "db") && string(args[i+1]) != "0" {
			return nil, errOneDatabase
		}
	}
	return nil, nil
}

func sortKeys(args [][]byte) (keys [][]byte, _ error) {
	for i := 2; i+1 < len(args); i++ {
		switch {
		case is(args[i], "store"):
			i++
			keys = append(keys, args[i])
		case is(args[i], "by", "get"):
			if i++; bytes.Contains(args[i], []byte("*")) {
				return nil, errors.New("a pattern of SORT reads keys that may lie on other shards: sort in the client")
			}
		}
	}
	return keys, nil
}

func streamKeys(args [][]byte) ([][]byte, error) {
	for i := 1; i < len(args); i++ {
		switch {
		case is(args[i], "group"):
			i += 2
		case is(args[i], "block"):
			return nil, errors.New("BLOCK would hold up a connection that other clients share: poll instead")
		case is(args[i], "streams"):
			return args[i+1:][:(len(args)-i-1)/2], nil
		}
	}
	return nil, nil
}
