// Package across runs a command whose plain keys may lie on different shards, in steps. That is not atomic. The
// steps are in an order in which a fault between them can leave a value in two places, and never in none.
//
// Read across.go first, which lends the keys that a command only reads to one shard. rename.go has those that also remove.
package across

import (
	_ "embed"
	"slices"
	"strconv"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// maxArgs is within what a Lua script can pass on.
	maxArgs = 2000
	// maxLentBytes bounds the dumps that one command takes to another shard.
	maxLentBytes = 64 << 20
)

var tooMuch = resp.Error("ERR a command across shards may have %d arguments and take %d MiB from other shards: "+
	"give its keys one hash tag, or a prefix in plain_keys.together", maxArgs, maxLentBytes>>20)

// BorrowScript runs any command, so no client may call it by its SHA-1.
//
//go:embed borrow.lua
var BorrowScript []byte

// Runner runs one client's commands.
type Runner struct {
	Layout  *topology.Layout
	Version resp.Version
	// Call gives calls their outcomes, in the client's version of RESP.
	Call func(calls ...*plainkeys.Call)
}

// Run carries out a command whose Across is not Never, and returns its reply.
func (r Runner) Run(use command.Use) []byte {
	switch {
	case len(use.Request.Args) > maxArgs:
		return tooMuch
	case use.Name == "move":
		return r.move(use)
	case use.Across == command.Renaming:
		return r.rename(use)
	case use.Across == command.MovingMember:
		return r.moveMember(use)
	}

	home := use.Names[0]
	if use.Across == command.OnLast {
		home = use.Names[len(use.Names)-1]
	}
	foreign := slices.DeleteFunc(slices.Clone(use.Names), func(name string) bool { return r.Layout.Inseparable(home, name) })
	dumps, problem := r.dump(foreign)
	if problem != nil {
		return problem
	}
	return r.runAt(home, use, dumps)
}

// dump is a key's value and time to live. Its value is nil if there is no such key.
type dump struct {
	value []byte
	pttl  int64
}

func (r Runner) dump(names []string) (byName map[string]dump, problem []byte) {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	calls := make([]*plainkeys.Call, len(names))
	for i, name := range names {
		calls[i] = newCall(plainkeys.Reads, name, []string{"DUMP", name}, []string{"PTTL", name})
	}
	r.Call(calls...)

	byName = map[string]dump{}
	bytes := 0
	for i, call := range calls {
		if problem := batch.Problem(call); problem != nil {
			return nil, problem
		}
		byName[names[i]] = parseDump(call.Reply)
		bytes += len(call.Reply)
	}
	if bytes > maxLentBytes {
		return nil, tooMuch
	}
	return byName, nil
}

// parseDump reads the replies to DUMP and PTTL.
func parseDump(replies []byte) dump {
	const noSuchKey = -2
	value, rest := resp.Cut(replies)
	pttl, _ := resp.Number(resp.Text(rest))
	if pttl == noSuchKey { // it has ended between the two
		return dump{}
	}
	return dump{value: resp.Text(value), pttl: pttl}
}

// restoreTTL returns the time to live as RESTORE takes it, where 0 is none.
func (d dump) restoreTTL() []byte {
	if d.pttl < 0 {
		return []byte("0")
	}
	return strconv.AppendInt(nil, max(d.pttl, 1), 10)
}

// runAt runs a command on the shard of home. A key that has a dump is replaced by a copy, and the others must lie there.
func (r Runner) runAt(home string, use command.Use, dumps map[string]dump) []byte {
	words := slices.Clone(use.Request.Args)
	local := []string{home}
	var copies [][]byte
	copyOf := map[string][]byte{}
	for i, name := range use.Names {
		lent, isForeign := dumps[name]
		if !isForeign {
			local = append(local, name)
			continue
		}
		if copyOf[name] == nil {
			// The tag puts it in home's hash slot, if the shard is a cluster.
			copyOf[name] = []byte(topology.OwnPrefix + "lent:{" + ring.Tag(home) + "}" + strconv.Itoa(i))
			if lent.value != nil {
				copies = append(copies, copyOf[name], lent.restoreTTL(), lent.value)
			}
		}
		words[use.Places[i]] = copyOf[name]
	}

	number := func(n int) []byte { return strconv.AppendInt(nil, int64(n), 10) }
	head := [][]byte{[]byte("EVAL"), BorrowScript, number(1), []byte(home), number(int(r.Version)), number(len(copies) / 3)}
	call := &plainkeys.Call{Keys: local, Effect: plainkeys.Writes, Request: resp.NewRequest(slices.Concat(head, copies, words)...).Raw, Count: 1}
	if use.Effect == command.Reads {
		call.Effect = plainkeys.Reads // it leaves nothing behind, so it may be sent again
	}
	return r.reply(call)
}

// reply makes one call, and returns its reply or its error.
func (r Runner) reply(call *plainkeys.Call) []byte {
	r.Call(call)
	if problem := batch.Problem(call); problem != nil {
		return problem
	}
	return call.Reply
}

func newCall(effect plainkeys.Effect, name string, commands ...[]string) *plainkeys.Call {
	call := &plainkeys.Call{Keys: []string{name}, Effect: effect, Count: len(commands)}
	for _, words := range commands {
		call.Request = append(call.Request, resp.NewRequest(words...).Raw...)
	}
	return call
}
