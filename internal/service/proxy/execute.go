package proxy

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/plan"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

const (
	// Family keys are read readChunk at a time, and those of one batch within readTime.
	readChunk = 128
	readTime  = 30 * time.Second
	// maxTries bounds the rings that a call is tried under, and reloadTime the wait for each.
	maxTries   = 5
	reloadTime = 2 * time.Second
	// maxUnread is the size of unread replies at which a client's requests are no longer read.
	maxUnread = 64 << 20
)

// state returns the state of the batch. It is fixed at the first use, so that the batch runs under the same state
// that told its family keys from its plain ones.
func (s *session) state() *deployment.State {
	if s.batchState == nil {
		s.batchState = s.reader.Fresh(s.ctx)
	}
	return s.batchState
}

// runBatch runs the batch, sends its replies and begins the next. A command that acts at once calls it first, so
// that it acts after the commands that came before it.
func (s *session) runBatch() {
	if s.batch.Len() > 0 {
		s.execute()
		s.Commands.Add(int64(s.batch.Len()))
		s.sendReplies()
	}
	s.batch.Reset()
	s.batchState = nil
}

// beforeStep is runBatch for a command that may be part of a transaction, whose reply cannot be sent in parts.
func (s *session) beforeStep() {
	if s.replaying == nil {
		s.runBatch()
		return
	}
	s.replaying.Acted = true
	s.execute()
	s.batchState = nil
}

// execute gives every new piece its outcome. The family keys are read while the calls are on their way.
func (s *session) execute() {
	calls, wants := s.batch.Work()
	if s.replaying != nil {
		defer s.batch.Weigh(calls, wants)
	}
	if len(calls) == 0 {
		s.readFamilyKeys(wants)
		return
	}

	sent, afterWrites := s.tracking.HushWrites(calls, s.call, s.newTransaction)
	wait := s.forward(s.state(), sent)
	s.readFamilyKeys(wants)
	s.settle(sent, wait)
	afterWrites()
	s.count(calls)
}

// call gives their outcomes to calls that are no part of the batch.
func (s *session) call(calls ...*plainkeys.Call) {
	plain := plan.StillPlain(s.state(), slices.Clone(calls))
	s.settle(plain, s.forward(s.state(), plain))
}

// count adds calls to the figures of INFO and of `admin hot-keys`.
func (s *session) count(calls []*plainkeys.Call) {
	var hits, misses int64
	for _, call := range calls {
		for _, name := range call.Keys {
			s.reader.Meter().PlainUse(name, max(len(call.Request)-call.Added, len(call.Reply))/len(call.Keys))
		}
		switch {
		case call.Effect != plainkeys.Reads || call.Reply == nil:
		case resp.IsNull(bytes.TrimPrefix(call.Reply, []byte("*1\r\n"))): // an MGET may have been split
			misses++
		default:
			hits++
		}
	}
	s.PlainHits.Add(hits)
	s.PlainMisses.Add(misses)
}

func (s *session) forward(state *deployment.State, calls []*plainkeys.Call) (wait func()) {
	if err := cmp.Or(state.CheckOwn(), checkRetired(state, calls)); err != nil {
		for _, call := range calls {
			call.Err = err
		}
		return func() {}
	}
	return s.reader.Fleet().Forward(s.ctx, state.Layout, s.version == 3, calls)
}

// readFamilyKeys gives each want its entry or an error. It reads no further chunk once it has batch.MaxValueBytes.
func (s *session) readFamilyKeys(wants []*reader.Want) {
	if len(wants) == 0 {
		return
	}
	ctx := s.reads.context(s.ctx)
	valueBytes := 0
	for chunk := range slices.Chunk(wants, readChunk) {
		err := batch.ErrTooMuch
		if valueBytes <= batch.MaxValueBytes {
			err = s.reader.Read(ctx, slices.Clone(chunk), nil) // Read reorders its slice
		}
		for _, want := range chunk {
			valueBytes += len(want.Value)
			if err != nil && !want.Known() {
				want.Err = err
			}
		}
	}
}

// settle waits for calls, and makes those that did not run again as long as there is a later ring.
func (s *session) settle(calls []*plainkeys.Call, wait func()) {
	defer s.tracker.Wrote(calls)
	state := s.state()
	for try := 1; ; try++ {
		wait()
		s.invalidateNewlyMatched(state, calls)

		// Rule retry-the-rest: only a call that has not run is made again. Without it: a transaction runs on one
		// shard, and another refuses it for its old ring; all of it is sent again; the first part runs twice.
		calls = plan.Failed(calls)

		// After a write that is in doubt, an earlier command could come to run second.
		if len(calls) == 0 || try == maxTries || plan.AnyFailedWith(calls, shardconn.ErrInDoubt) {
			return
		}
		if plan.AnyFailedWith(calls, errRetiring) {
			s.awaitRetired(calls)
		}
		if s.reader.State() == state && plan.AnyFailedWith(calls, shardconn.ErrFenced) {
			s.reloadState()
		}
		if s.reader.State() == state {
			return
		}

		state = s.reader.State()
		calls = plan.StillPlain(state, calls)
		wait = s.forward(state, calls)
	}
}

// reloadState asks Postgres for the later ring that a shard knows of. If that fails, the calls keep their error.
func (s *session) reloadState() {
	ctx, cancel := context.WithTimeout(s.ctx, reloadTime)
	defer cancel()
	_, _ = s.reader.Refresh(ctx)
}

// invalidateNewlyMatched invalidates keys that were written as plain ones, under used, while a new family came to
// match them. They would be served as that family's values, and a cluster has no fence against such a write.
func (s *session) invalidateNewlyMatched(used *deployment.State, calls []*plainkeys.Call) {
	latest := s.reader.State()
	if latest.ConfigVersion == used.ConfigVersion {
		return
	}
	for _, call := range calls {
		key, matching := plan.FirstFamilyKey(latest, call.Keys)
		wrote := call.Effect == plainkeys.Writes && call.Reply != nil
		if matching == nil || !wrote {
			continue
		}
		if err := s.reader.Invalidate(s.ctx, key); err != nil {
			s.log.Warn("a key that a family has just claimed may hold a client's value", "family", matching.Name, "error", err)
		}
	}
}

// sendReplies hands the batch's replies to the outbox, with the pushes that belong around them.
func (s *session) sendReplies() {
	if s.tracking == nil {
		s.sendBetween(nil, nil)
	} else {
		s.tracking.Replying(s.sendBetween)
	}
}

// sendBetween waits while the client has too many replies unread.
func (s *session) sendBetween(before, after []byte) {
	room := maxUnread
	if s.user == nil {
		room = strangerLimits.Bytes
	}
	replies := s.batch.Replies(s.version)
	appendNext := func(out []byte) []byte {
		out = append(out, before...)
		before = nil
		out, failed := replies.Append(out)
		if failed > 0 {
			s.Errors.Add(int64(failed))
		}
		if !replies.More() {
			out = append(out, after...)
		}
		return out
	}

	for replies.More() {
		if err := s.out.Send(room, appendNext); err != nil {
			s.closing = true
			return
		}
	}
	s.batch.Resize(replies.Bytes())
}

// readDeadline bounds the reads of family keys. The batches of one second use one context, since a timer for each
// batch would be slow.
type readDeadline struct {
	ctx    context.Context
	cancel context.CancelFunc
	began  time.Time
}

// context returns a context that ends in readTime, or up to a second sooner.
func (d *readDeadline) context(parent context.Context) context.Context {
	if time.Since(d.began) > time.Second {
		d.release()
		d.began = time.Now()
		d.ctx, d.cancel = context.WithTimeout(parent, readTime)
	}
	return d.ctx
}

func (d *readDeadline) release() {
	if d.cancel != nil {
		d.cancel()
	}
}
