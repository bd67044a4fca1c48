package proxy

import (
	"fmt"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

// A transaction is bounded in commands and keys, and in bytes as one request is.
const (
	maxQueued     = 10_000
	maxQueuedKeys = 10 * command.MaxKeys
)

var (
	queuedReply = []byte("+QUEUED\r\n")
	execAbort   = resp.Error("EXECABORT Transaction discarded because of previous errors.")
)

// transaction is the commands since MULTI. None leaves the proxy before EXEC, which sends them as one call.
type transaction struct {
	call plainkeys.Call
	// doomed is set once a command has been refused. EXEC will then fail, so nothing is kept.
	doomed bool
}

func (t *transaction) doom() { *t = transaction{doomed: true} }

func (t *transaction) hasRoomFor(keys []string, request []byte) bool {
	return t.call.Count < maxQueued &&
		len(t.call.Request)+len(request) <= clientLimits.Bytes &&
		len(t.call.Keys)+len(keys) <= maxQueuedKeys
}

func (t *transaction) add(keys []string, request []byte) {
	if t.doomed {
		return
	}
	t.call.Keys = append(t.call.Keys, keys...)
	t.call.Request = append(t.call.Request, request...)
	t.call.Count++
}

func (s *session) multi([][]byte) []byte {
	if s.tx != nil {
		return resp.Error("ERR MULTI calls can not be nested")
	}
	s.tx = &transaction{call: plainkeys.Call{Effect: plainkeys.Writes}}
	return okReply
}

// queue adds a command to the transaction, or refuses it and dooms the transaction.
func (s *session) queue(cmd *command.Command, request resp.Request) {
	keys, err := cmd.Keys(request.Args)
	rewritten, scriptRefusal := s.scripts.Rewrite(cmd, request)
	key, matching := firstFamilyKey(s.state(), keys)

	switch {
	case err != nil:
		s.refuse(batch.Failure(err))
	case !cmd.RunsOnShard():
		s.refuse(failuref("the proxy answers '%s' itself, so it cannot be part of a transaction", cmd.Name))
	case matching != nil:
		s.refuse(failuref("%.100q is a key of family %s, which a transaction cannot use: send the pipeline without MULTI",
			key, matching.Name))
	case !s.togetherWithQueued(keys):
		s.refuse(crossSlot)
	case !s.tx.hasRoomFor(keys, rewritten):
		s.refuse(failuref("a transaction may have at most %d commands, %d keys and %d bytes",
			maxQueued, maxQueuedKeys, clientLimits.Bytes))
	case scriptRefusal != nil:
		s.refuse(scriptRefusal)
	default:
		s.tx.add(keys, rewritten)
		s.answer(queuedReply)
	}
}

func failuref(format string, args ...any) []byte { return batch.Failure(fmt.Errorf(format, args...)) }

// togetherWithQueued reports whether keys and those of the transaction all have one hash tag.
func (s *session) togetherWithQueued(keys []string) bool {
	if !s.together(keys...) {
		return false
	}
	queued := s.tx.call.Keys
	return len(keys) == 0 || len(queued) == 0 || s.together(keys[0], queued[0])
}

// exec ends the transaction. If that is to run, it joins the batch, which will have its reply.
func (s *session) exec([][]byte) []byte {
	tx := s.tx
	s.tx = nil
	switch {
	case tx == nil:
		return resp.Error("ERR EXEC without MULTI")
	case tx.doomed:
		return execAbort
	case tx.call.Count == 0:
		return resp.Array(nil, 0)
	}

	// The commands may have been queued in earlier batches, under other families.
	if _, matching := firstFamilyKey(s.state(), tx.call.Keys); matching != nil {
		return batch.Failure(errNewlyMatched)
	}
	s.batch.AddTransaction(&tx.call)
	return nil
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
