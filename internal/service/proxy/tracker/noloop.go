package tracker

import (
	"bytes"
	"slices"

	"github.com/stokercache/stoker/internal/core/tracking"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

// digestScript sums up a key's value and end. It refuses a key whose dump would hold the shard up, whose change is then pushed.
const digestScript = `
if (tonumber(redis.pcall('MEMORY', 'USAGE', KEYS[1])) or 0) > 65536 then return redis.error_reply('ERR too big') end
return redis.sha1hex((redis.call('DUMP', KEYS[1]) or '') .. redis.call('PEXPIRETIME', KEYS[1]))`

// HushWrites is for NOLOOP. It returns the calls to make in place of some, and what to do once they have been made.
//
// A shard says that a key has changed, and not by whom. So each write is put between two digests of its keys, in one
// transaction, and two more are taken before and after all. The changes are kept from the client only if each digest is the
// one before it, which shows that nobody else has made any. call makes calls, and newTransaction gives a number for one.
func (c *Client) HushWrites(
	calls []*plainkeys.Call, call func(...*plainkeys.Call), newTransaction func() int,
) (bracketed []*plainkeys.Call, finish func()) {
	names := c.ownWrites(calls)
	if len(names) == 0 {
		return calls, func() {}
	}

	digests := map[string][]*plainkeys.Call{} // in pairs that must agree
	digest := func(name string, beside plainkeys.Call) *plainkeys.Call {
		taken := &plainkeys.Call{
			Keys: []string{name}, Request: resp.NewRequest("EVAL", digestScript, "1", name).Raw, Count: 1,
			Transaction: beside.Transaction, Watch: beside.Watch,
		}
		digests[name] = append(digests[name], taken)
		return taken
	}
	digestEach := func(names []string, beside plainkeys.Call) (taken []*plainkeys.Call) {
		for _, name := range names {
			taken = append(taken, digest(name, beside))
		}
		return taken
	}

	t := c.tracker
	call(digestEach(names, plainkeys.Call{})...)
	t.CatchUp()
	t.update(func(table *tracking.Table) { table.Hush(c.core, names) })

	for _, write := range calls {
		written := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !isWrite(write) || !slices.Contains(write.Keys, name) })
		if len(written) > 0 && write.Transaction == 0 {
			write.Transaction = newTransaction()
		}
		bracketed = append(bracketed, digestEach(written, *write)...)
		bracketed = append(bracketed, write)
		bracketed = append(bracketed, digestEach(written, *write)...)
	}

	return bracketed, func() {
		t.CatchUp()
		var changed []string
		t.update(func(table *tracking.Table) { changed = table.Unhush(c.core) })
		call(digestEach(changed, plainkeys.Call{})...)
		for _, name := range changed {
			if !agree(digests[name]) {
				t.update(func(table *tracking.Table) { table.Tell(c.core, name) })
			}
		}
	}
}

// ownWrites returns the keys that calls write and that c would be told of, if it has asked not to be. c may be nil.
func (c *Client) ownWrites(calls []*plainkeys.Call) (names []string) {
	const most = 1000 // beyond which it is told
	if c == nil || !c.mode.NoLoop {
		return nil
	}
	c.tracker.update(func(table *tracking.Table) {
		for _, call := range calls {
			for _, name := range call.Keys {
				if isWrite(call) && len(names) < most && table.Concerns(c.core, name) && !slices.Contains(names, name) {
					names = append(names, name)
				}
			}
		}
	})
	return names
}

func isWrite(call *plainkeys.Call) bool {
	return call.Effect == plainkeys.Writes || call.Effect == plainkeys.Deletes
}

func agree(digests []*plainkeys.Call) bool {
	for pair := range slices.Chunk(digests, 2) {
		if pair[0].Reply == nil || resp.IsError(pair[0].Reply) || !bytes.Equal(pair[0].Reply, pair[1].Reply) {
			return false
		}
	}
	return true
}
