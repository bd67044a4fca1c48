package proxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	// A batch runs once it has batchSize commands or keys, or batchBytes, or all that has arrived.
	batchSize  = 256
	batchBytes = 1 << 20
	// firstBatch is a client's size until its replies have proved small, as big ones hold up those who share the connection.
	firstBatch = 8
	// Family keys are read readChunk at a time, up to maxValueBytes for a batch.
	readChunk     = 128
	maxValueBytes = 128 << 20
	// maxTries bounds the rings that a call is tried under.
	maxTries   = 5
	reloadTime = 2 * time.Second
	readTime   = 30 * time.Second
)

var okReply = []byte(resp.OK)

// batch is commands that have been read and not yet answered.
type batch struct {
	state  *deployment.State // that its keys were told apart by; nil until there is one
	slots  []slot
	pieces []piece
	wants  []*reader.Want // of the pieces, once it runs
	bytes  int            // of its requests
}

// slot is one command. Its reply is given, or is made from the next pieces.
type slot struct {
	reply       []byte
	pieces      int
	merge       merge
	count       int64 // what a sum starts from
	transaction bool
}

// piece is a call to a shard, a read of a family's key, or else what L1 had for one.
type piece struct {
	call  *shards.Call
	want  *reader.Want
	entry keystate.Entry
}

func (b *batch) add(s slot, pieces ...piece) {
	s.pieces = len(pieces)
	for _, p := range pieces {
		if p.call != nil {
			b.bytes += len(p.call.Request)
		}
	}
	b.bytes += len(s.reply)
	b.slots, b.pieces = append(b.slots, s), append(b.pieces, pieces...)
}

func (b *batch) full(size int) bool {
	return len(b.pieces) >= size || len(b.slots) >= batchSize || b.bytes >= batchBytes
}

func (s *session) answer(reply []byte) { s.batch.add(slot{reply: reply}) }

func (s *session) state() *deployment.State {
	if s.batch.state == nil {
		s.batch.state = s.reader.Fresh(s.ctx)
	}
	return s.batch.state
}

// flush runs the batch and sends its replies.
func (s *session) flush() {
	b := &s.batch
	if len(b.slots) > 0 {
		s.execute()
		s.Commands.Add(int64(len(b.slots)))
		s.reply()
	}
	clear(b.slots)
	clear(b.pieces)
	clear(b.wants)
	if *b = (batch{slots: b.slots[:0], pieces: b.pieces[:0], wants: b.wants[:0]}); cap(b.pieces) > 2*batchSize {
		b.pieces, b.wants = nil, nil
	}
}

func (s *session) execute() {
	var calls []*shards.Call
	wants := s.batch.wants
	for _, p := range s.batch.pieces {
		if p.call != nil {
			calls = append(calls, p.call)
		} else if p.want != nil {
			wants = append(wants, p.want)
		}
	}
	if s.batch.wants = wants; len(calls) > 0 {
		defer s.settle(calls, s.reader.Fleet().Forward(s.ctx, s.state().Layout, s.version == 3, calls))
	}
	if len(wants) == 0 {
		return
	}
	ctx, size := s.reading(), 0
	for chunk := range slices.Chunk(wants, readChunk) {
		err := errTooMuch
		if size <= maxValueBytes {
			err = s.reader.Read(ctx, slices.Clone(chunk), nil)
		}
		for _, w := range chunk {
			if size += len(w.Value); err != nil && !w.Known() {
				w.Err = err
			}
		}
	}
}

// reading returns a context that ends in readTime, or up to a second sooner: a timer for each batch would be slow.
func (s *session) reading() context.Context {
	if time.Since(s.reads.began) > time.Second {
		s.reads.end()
		s.reads.began = time.Now()
		s.reads.ctx, s.reads.end = context.WithTimeout(s.ctx, readTime)
	}
	return s.reads.ctx
}

var errTooMuch = fmt.Errorf("the values of family keys that are read together may have at most %d MiB: ask for fewer", maxValueBytes>>20)

var errClaimed = errors.New("a family has just claimed this key: send the command again")

// settle waits for calls, and makes those that did not run again if there is a later ring.
func (s *session) settle(calls []*shards.Call, wait func()) {
	state := s.state()
	for try := 1; ; try++ {
		wait()
		s.clearClaimed(state, calls)
		calls = slices.DeleteFunc(calls, func(c *shards.Call) bool { return c.Err == nil })
		failedWith := func(err error) bool {
			return slices.ContainsFunc(calls, func(c *shards.Call) bool { return errors.Is(c.Err, err) })
		}
		// After a write that is in doubt, an earlier command could come to run second.
		if len(calls) == 0 || try == maxTries || failedWith(shards.ErrInDoubt) {
			return
		}
		if s.reader.State() == state && failedWith(shards.ErrFenced) {
			ctx, cancel := context.WithTimeout(s.ctx, reloadTime)
			_, _ = s.reader.Refresh(ctx) // if it fails, the calls keep their error
			cancel()
		}
		if s.reader.State() == state {
			return
		}
		state = s.reader.State()
		calls = slices.DeleteFunc(calls, func(c *shards.Call) bool {
			_, f := firstClaimed(state, c.Keys)
			c.Err = errClaimed
			return f != nil
		})
		wait = s.reader.Fleet().Forward(s.ctx, state.Layout, s.version == 3, calls)
	}
}

// clearClaimed invalidates keys that were written as plain ones while a family claimed them. A cluster has no fence against that.
func (s *session) clearClaimed(used *deployment.State, calls []*shards.Call) {
	if now := s.reader.State(); now.ConfigVersion != used.ConfigVersion {
		for _, c := range calls {
			if key, f := firstClaimed(now, c.Keys); f != nil && c.Effect == writes && c.Reply != nil {
				if err := s.reader.Invalidate(s.ctx, key); err != nil {
					s.log.Warn("a key that a family has just claimed may hold a client's value", "family", f.Name, "error", err)
				}
			}
		}
	}
}
