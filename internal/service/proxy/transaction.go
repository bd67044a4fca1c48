package proxy

import (
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/plan"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

const (
	// A transaction is bounded in commands and arguments, and in bytes as one request is.
	maxQueued = 10_000
	// maxTransactionBytes bounds the replies that it gathers.
	maxTransactionBytes = 256 << 20
	// maxWatched bounds the keys of a client's WATCHes.
	maxWatched = command.MaxKeys
)

var (
	queuedReply = []byte("+QUEUED\r\n")
	execAbort   = resp.Error("EXECABORT Transaction discarded because of previous errors.")
	pingRequest = resp.NewRequest("PING").Raw
)

// transaction is the commands since MULTI. None leaves the proxy before EXEC.
type transaction struct {
	queued   []resp.Request
	bytes    int
	check    plan.Transaction
	database topology.Database // of the next command
	// doomed is set once a command has been refused. EXEC will then fail, so nothing is kept.
	doomed bool
}

func (t *transaction) doom() {
	t.queued = nil
	t.doomed = true
}

// watch is the WATCHes since the last transaction.
type watch struct {
	plainkeys.Watch
	check plan.Transaction
	keys  int
	// failed is set once one has been refused. The next EXEC will then fail, in case the client has sent it without looking.
	failed bool
}

// replay is an EXEC whose commands are being added to the batch.
type replay struct {
	batch.Transaction
	number int
	watch  *plainkeys.Watch // or nil
	check  plan.Transaction
	atomic bool
}

// include makes a call part of the transaction. r may be nil.
func (r *replay) include(call *plainkeys.Call) {
	if r != nil {
		call.Transaction = r.number
		call.Watch = r.watch
	}
}

// admits reports whether a script may build keys with a prefix, and leave an atomic transaction so. r may be nil.
func (r *replay) admits(layout *topology.Layout, prefix string) bool {
	if r == nil || !r.atomic {
		return true
	}
	if len(r.check.Anchor) == 0 {
		r.check.Anchor = []string{prefix}
	}
	return layout.Inseparable(r.check.Anchor[0], prefix)
}

func (s *session) newTransaction() int {
	s.transactions++
	return s.transactions
}

func (s *session) multi([][]byte) []byte {
	if s.tx != nil {
		return resp.Error("ERR MULTI calls can not be nested")
	}
	s.tx = &transaction{check: s.watch.check, database: s.database, doomed: s.watch.failed}
	return okReply
}

// queue adds a command to the transaction, or refuses it and dooms the transaction.
func (s *session) queue(cmd *command.Command, request resp.Request) {
	tx := s.tx
	planner := s.planner()
	planner.Database = tx.database
	if refusal := tx.check.Add(&planner, cmd, request); refusal != nil {
		s.refuse(refusal)
		return
	}
	tx.database = planner.Database

	// Each argument also takes memory as a slice, and each key as a call.
	const bytesPerArg = 32
	tx.bytes += len(request.Raw) + bytesPerArg*len(request.Args)
	if len(tx.queued) == maxQueued || tx.bytes > 2*clientLimits.Bytes {
		s.refuse(resp.Error("ERR a transaction may have at most %d commands and %d MiB", maxQueued, 2*clientLimits.Bytes>>20))
		return
	}
	if !tx.doomed {
		tx.queued = append(tx.queued, request)
	}
	s.answer(queuedReply)
}

// exec ends the transaction. If that is to run, its commands join the batch as if they had just come, and their
// calls run as one transaction on each shard.
func (s *session) exec([][]byte) []byte {
	tx := s.tx
	if tx == nil {
		return resp.Error("ERR EXEC without MULTI")
	}
	s.tx = nil
	defer s.endWatch()
	if tx.doomed {
		return execAbort
	}

	running := &replay{number: s.newTransaction(), check: s.watch.check}
	var silent []batch.Piece
	if running.check.Watching {
		s.runBatch() // a watch's wire takes no other calls
		running.watch = &s.watch.Watch
		// This finds a conflict even if no command of the transaction goes to the shard.
		probe := &plainkeys.Call{Keys: running.check.Anchor, Request: pingRequest, Count: 1}
		running.include(probe)
		silent = append(silent, batch.Piece{Call: probe})
	}

	// The commands may have been queued in earlier batches, under another state.
	planner := s.planner()
	running.atomic = running.check.MustBeAtomic(planner)
	for _, request := range tx.queued {
		if refusal := running.check.Add(&planner, command.LookUp(request.Args[0]), request); refusal != nil {
			return resp.Error("EXECABORT Transaction discarded because of: %s", resp.Text(refusal))
		}
	}

	end := s.batch.BeginTransaction(&running.Transaction, silent...)
	s.replay(running, tx.queued)
	end()
	if running.watch != nil {
		s.runBatch()
	}
	return nil
}

func (s *session) replay(running *replay, requests []resp.Request) {
	s.replaying = running
	defer func() { s.replaying = nil }()
	for _, request := range requests {
		if s.batch.Bytes() > maxTransactionBytes {
			s.answer(resp.Error("ERR the command has not run: a transaction's replies may have at most %d MiB", maxTransactionBytes>>20))
			continue
		}
		s.dispatch(command.LookUp(request.Args[0]), request)
	}
}

func (s *session) discard([][]byte) []byte {
	if s.tx == nil {
		return resp.Error("ERR DISCARD without MULTI")
	}
	s.tx = nil
	s.endWatch()
	return okReply
}

// watchKeys is WATCH.
func (s *session) watchKeys(args [][]byte) []byte {
	if s.tx != nil {
		return resp.Error("ERR WATCH inside MULTI is not allowed")
	}
	s.runBatch()
	refusal := s.addToWatch(resp.NewRequest(args...))
	if refusal != nil {
		s.watch.failed = true
		return refusal
	}
	return okReply
}

func (s *session) addToWatch(request resp.Request) (refusal []byte) {
	use, refusal := s.planner().Check(command.LookUp(request.Args[0]), request)
	if refusal != nil {
		return refusal
	}
	s.watch.keys += len(use.Names)
	if s.watch.keys > maxWatched {
		return resp.Error("ERR a client may watch at most %d keys", maxWatched)
	}
	if refusal := s.watch.check.Watch(s.planner(), use); refusal != nil {
		return refusal
	}
	call := &plainkeys.Call{Keys: use.Names, Effect: plainkeys.Watches, Watch: &s.watch.Watch}
	s.call(call)
	return batch.Problem(call)
}

// unwatch does nothing within a transaction, whose EXEC has yet to use the watch.
func (s *session) unwatch([][]byte) []byte {
	if s.replaying == nil {
		s.endWatch()
	}
	return okReply
}

func (s *session) endWatch() {
	s.watch.Release()
	s.watch = watch{}
}
