// Package command is what the proxy knows of Redis's commands: which ones it serves, where their keys are, and which
// may be split across shards. It does no I/O.
//
// Read table.go first. The list in docs/proxy.md is made from it.
package command

import (
	"bytes"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/format/resp"
)

// Command is one command that the proxy serves.
type Command struct {
	// Name is in lower case.
	Name string
	// Effect and Merge mean nothing for a Local command.
	Effect Effect
	Merge  Merge
	// Across is how it runs if it is Whole, and its keys may lie on different shards.
	Across Across
	// Local is set if the proxy answers it without a shard.
	Local bool

	group string // its row in the docs
	arity int    // as Redis counts it: with the name, and negative for a minimum
	keys  keySpec
}

// Effect is what a command may do to its keys.
type Effect int

// The effects. A script counts as Writes, unless it is sent as one that only reads.
const (
	Reads Effect = iota
	Writes
	Deletes
)

// Merge says how the replies for each key make the reply of a command that was split.
type Merge int

const (
	// Whole is for a command that is never split, so that its keys must share a hash tag.
	Whole Merge = iota
	// List gives an array of the values, as MGET does.
	List
	// Sum gives the number of keys that were there, as EXISTS and DEL do.
	Sum
	// AllOK gives OK if each key did, as MSET does.
	AllOK
)

// Across is a way to run a command in steps on several shards.
type Across int

const (
	// Never is for a command whose point is to be atomic. Its keys must be inseparable.
	Never Across = iota
	// OnFirst and OnLast run it on the shard of that key, with copies of the others, which it only reads.
	OnFirst
	OnLast
	// Renaming and MovingMember copy a key or a member to the second key, and then remove it from the first.
	Renaming
	MovingMember
)

// All returns every command, in the order in which COMMAND lists them. The caller must not change it.
func All() []*Command { return table }

// maxNameBytes is more than any name in the table has.
const maxNameBytes = 24

var byName = index(table)

func index(commands []*Command) map[string]*Command {
	byName := make(map[string]*Command, len(commands))
	for _, c := range commands {
		byName[c.Name] = c
	}
	return byName
}

// LookUp finds a command by its name in any case, with no allocation. It returns nil if the proxy does not serve it.
func LookUp(name []byte) *Command {
	var lower [maxNameBytes]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		lower[i] = c
	}
	return byName[string(lower[:len(name)])]
}

// Accepts reports whether the command may have so many arguments, its name among them.
func (c *Command) Accepts(args int) bool {
	if c.arity < 0 {
		return args >= -c.arity
	}
	return args == c.arity
}

// LacksValue reports whether a command that takes pairs of a key and a value, as MSET does, ends in half a pair.
func (c *Command) LacksValue(args int) bool { return c.keys.step == 2 && args%2 == 0 }

// ForKey returns the arguments of the same command for its i-th key alone. The command must be one that can be split.
func (c *Command) ForKey(args [][]byte, i int) [][]byte {
	start := 1 + i*c.keys.step
	return slices.Concat(args[:1], args[start:start+c.keys.step])
}

// NeedsNoPassword reports whether a client may send the command before it has given the password.
func (c *Command) NeedsNoPassword() bool {
	return c.Name == "auth" || c.Name == "hello" || c.Name == "quit"
}

// SkipsQueue reports whether the command runs at once even after MULTI.
func (c *Command) SkipsQueue() bool {
	switch c.Name {
	case "exec", "discard", "multi", "watch", "reset", "quit":
		return true
	}
	return false
}

// CanBeQueued reports whether the command may follow MULTI.
func (c *Command) CanBeQueued() bool {
	return c.Name != "hello" && c.Name != "auth" && c.Name != "stoker.sync"
}

// OnlyAnswers reports whether a Local command changes nothing and looks at no key, and so fits into any transaction.
func (c *Command) OnlyAnswers() bool {
	return slices.Contains([]string{"ping", "echo", "time", "lolwut", "info", "config", "command", "unwatch"}, c.Name)
}

// IsScript reports whether the command is EVAL or its like.
func (c *Command) IsScript() bool { return c.group == "Scripts" }

// Describe appends the command's entry in the reply to COMMAND.
func (c *Command) Describe(to []byte, version resp.Version) []byte {
	to = resp.Array(to, 10)
	to = resp.Bulk(to, c.Name)
	to = resp.Int(to, int64(c.arity))

	to = version.Set(to, 1)
	switch {
	case c.Local:
		to = append(to, "+fast\r\n"...)
	case c.Effect == Reads:
		to = append(to, "+readonly\r\n"...)
	default:
		to = append(to, "+write\r\n"...)
	}

	to = resp.Int(to, int64(c.keys.first))
	to = resp.Int(to, int64(c.keys.last))
	to = resp.Int(to, int64(c.keys.step))
	for range 4 { // categories, tips, key specifications and subcommands
		to = version.Set(to, 0)
	}
	return to
}

// Is reports whether arg is one of some words, in any case. Like Redis, it reads arg only up to a NUL:
// otherwise "STORE\x00x" would name a key to the shard that the proxy had not seen.
func Is(arg []byte, words ...string) bool {
	arg, _, _ = bytes.Cut(arg, []byte{0})
	return slices.ContainsFunc(words, func(word string) bool {
		return len(arg) == len(word) && strings.EqualFold(string(arg), word)
	})
}
