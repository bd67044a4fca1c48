package proxy

import (
	"fmt"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const maxQueued = 10_000

var (
	queuedReply = []byte("+QUEUED\r\n")
	execAbort   = resp.Error("EXECABORT Transaction discarded because of previous errors.")
)

// transaction is the commands since MULTI. None leaves the proxy before EXEC.
type transaction struct {
	shards.Call
	doomed bool
}

func (t *transaction) doom() { *t = transaction{doomed: true} }

func (s *session) multi([][]byte) []byte {
	if s.tx != nil {
		return resp.Error("ERR MULTI calls can not be nested")
	}
	s.tx = &transaction{Call: shards.Call{Effect: writes}}
	return okReply
}

func (s *session) queue(c *command, r resp.Request) {
	keys, err := c.keys.of(r.Args)
	request, refusal := s.scripts.rewrite(c, r)
	switch key, f := firstClaimed(s.state(), keys); {
	case err != nil:
	case c.local != nil && c.name != "ping" && c.name != "echo" && c.name != "time":
		err = fmt.Errorf("the proxy answers '%s' itself, so it cannot be part of a transaction", c.name)
	case f != nil:
		err = fmt.Errorf("%.100q is a key of family %s, which a transaction cannot use: send the pipeline without MULTI", key, f.Name)
	case !s.together(keys...) || len(keys) > 0 && len(s.tx.Keys) > 0 && !s.together(keys[0], s.tx.Keys[0]):
		refusal = crossSlot
	case s.tx.Count == maxQueued || len(s.tx.Request)+len(request) > limits.Bytes || len(s.tx.Keys)+len(keys) > 10*maxKeys:
		err = fmt.Errorf("a transaction may have at most %d commands, %d keys and %d bytes", maxQueued, 10*maxKeys, limits.Bytes)
	}
	if err != nil {
		refusal = failure(err)
	}
	if refusal != nil {
		s.refuse(refusal)
		return
	}
	if t := s.tx; !t.doomed {
		t.Keys, t.Request, t.Count = append(t.Keys, keys...), append(t.Request, request...), t.Count+1
	}
	s.answer(queuedReply)
}

func (s *session) exec([][]byte) []byte {
	t := s.tx
	switch s.tx = nil; {
	case t == nil:
		return resp.Error("ERR EXEC without MULTI")
	case t.doomed:
		return execAbort
	case t.Count == 0:
		return resp.Array(nil, 0)
	}
	if _, f := firstClaimed(s.state(), t.Keys); f != nil {
		return failure(errClaimed)
	}
	s.batch.add(slot{transaction: true}, piece{call: &t.Call})
	return nil
}

func writeTransaction(out []byte, p piece) []byte {
	switch {
	case p.call.Err != nil:
		return append(out, p.problem()...)
	case p.call.Refused:
		return append(append(out, "-EXECABORT Transaction discarded because of: "...), p.call.Reply[1:]...)
	}
	return append(resp.Array(out, p.call.Count), p.call.Reply...)
}

func (s *session) discard([][]byte) []byte {
	if s.tx == nil {
		return resp.Error("ERR DISCARD without MULTI")
	}
	s.tx = nil
	return okReply
}

// unwatch has nothing to undo, as WATCH is not served. Pools send it to clean a connection.
func (s *session) unwatch([][]byte) []byte { return okReply }
