package across

import (
	"bytes"
	"fmt"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

var (
	noSuchKey = resp.Error("ERR no such key")
	lostRace  = resp.Error("ERR no such key: it was renamed or deleted meanwhile, and a copy of it is left under the new name")
	zero      = resp.Int(nil, 0)
)

// move is MOVE, whose request is a RENAMENX. Except in a cluster, a key lies on one shard in all databases.
func (r Runner) move(use command.Use) []byte {
	var reply []byte
	if r.Layout.Inseparable(use.Names...) {
		reply = r.reply(&plainkeys.Call{Keys: use.Names, Effect: plainkeys.Writes, Request: use.Request.Raw, Count: 1})
	} else {
		reply = r.rename(use)
	}
	if bytes.Equal(reply, noSuchKey) {
		return zero
	}
	return reply
}

// rename copies the key to its new name, and only then takes it from the old one. If it has been written in between, it is copied again.
func (r Runner) rename(use command.Use) []byte {
	from, to := use.Names[0], use.Names[1]
	dumps, problem := r.dump([]string{from})
	if problem != nil {
		return problem
	}
	reply := r.runAt(to, use, dumps)
	if resp.IsError(reply) || bytes.Equal(reply, zero) {
		return reply
	}

	taken := r.reply(newCall(plainkeys.Writes, from, []string{"DUMP", from}, []string{"PTTL", from}, []string{"UNLINK", from}))
	if resp.IsError(taken) {
		return halfDone("the key has been copied to its new name, and may still have the old one", taken)
	}
	latest := parseDump(taken)
	if latest.value == nil {
		return lostRace
	}

	// The copy may be gone, too: another client may have renamed it back, and had that taken away by the step above.
	unchanged := bytes.Equal(latest.value, dumps[from].value)
	if unchanged && !bytes.Equal(r.reply(newCall(plainkeys.Reads, to, []string{"EXISTS", to})), zero) {
		return reply
	}
	restore := []string{"RESTORE", to, string(latest.restoreTTL()), string(latest.value)}
	if !unchanged {
		restore = append(restore, "REPLACE")
	}
	restored := r.reply(newCall(plainkeys.Writes, to, restore))
	if resp.IsError(restored) && !bytes.HasPrefix(restored, []byte("-BUSYKEY")) {
		return halfDone("the key has been renamed, but may lack what was written to it meanwhile", restored)
	}
	return reply
}

// moveMember is SMOVE.
func (r Runner) moveMember(use command.Use) []byte {
	from, to, member := use.Names[0], use.Names[1], string(use.Request.Args[3])
	size := newCall(plainkeys.Reads, from, []string{"SCARD", from})
	has := newCall(plainkeys.Reads, from, []string{"SISMEMBER", from, member})
	targetSize := newCall(plainkeys.Reads, to, []string{"SCARD", to})
	r.Call(size, has, targetSize)

	// As in Redis, a missing source counts before a target of the wrong type.
	for _, call := range []*plainkeys.Call{size, targetSize, has} {
		if problem := batch.Problem(call); problem != nil {
			return problem
		}
		if call != targetSize && bytes.Equal(call.Reply, zero) {
			return zero
		}
	}

	if added := r.reply(newCall(plainkeys.Writes, to, []string{"SADD", to, member})); resp.IsError(added) {
		return added
	}
	removed := r.reply(newCall(plainkeys.Writes, from, []string{"SREM", from, member}))
	if resp.IsError(removed) {
		return halfDone("the member has been added to the second set, and may still be in the first", removed)
	}
	// Another client may have moved it the other way, and had that taken away by the step above.
	if again := r.reply(newCall(plainkeys.Writes, to, []string{"SADD", to, member})); resp.IsError(again) {
		return halfDone("the member has been moved, unless another client has moved it back meanwhile", again)
	}
	return removed
}

// halfDone returns the error of a command whose later step has failed.
func halfDone(state string, problem []byte) []byte {
	return batch.Failure(fmt.Errorf("%s, since a step has failed (%s)", state, resp.Text(problem)))
}
