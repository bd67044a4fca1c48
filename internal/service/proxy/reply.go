package proxy

import (
	"bytes"
	"errors"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// reply hands the replies over about batchBytes at a time, and sets the size of the next batch by theirs.
func (s *session) reply() {
	slots, pieces, total, room := s.batch.slots, s.batch.pieces, 0, maxUnread
	if !s.trusted {
		room = strangerLimits.Bytes
	}
	for len(slots) > 0 {
		if s.out.send(room, func(out []byte) []byte {
			before := len(out)
			for ; len(slots) > 0 && len(out)-before < batchBytes; slots = slots[1:] {
				at := len(out)
				if out = slots[0].write(out, s.version, pieces[:slots[0].pieces]); out[at] == '-' {
					s.Errors.Add(1)
				}
				pieces = pieces[slots[0].pieces:]
			}
			total += len(out) - before
			return out
		}) != nil {
			s.closing = true
			return
		}
	}
	if n := len(s.batch.pieces); n > 0 {
		s.batchSize = max(1, min(n*batchBytes/max(total, 1), max(s.batchSize, 2*n), batchSize))
	}
}

// write appends the command's reply. If any piece has failed, that is its error alone.
func (s slot) write(out []byte, v resp.Version, pieces []piece) []byte {
	if s.reply != nil {
		return append(out, s.reply...)
	}
	if s.transaction {
		return writeTransaction(out, pieces[0])
	}
	size := 0
	for _, p := range pieces {
		if problem := p.problem(); problem != nil {
			return append(out, problem...)
		}
		size += len(p.read().Value)
	}
	if s.merge == list && size > maxValueBytes {
		return append(out, failure(errTooMuch)...)
	}
	switch s.merge {
	case allOK:
		return append(out, okReply...)
	case sum:
		for _, p := range pieces {
			if p.call != nil && string(p.call.Reply) == ":1\r\n" || p.read().State == keystate.Found {
				s.count++
			}
		}
		return resp.Int(out, s.count)
	case list:
		out = resp.Array(out, len(pieces))
	}
	for _, p := range pieces {
		switch e := p.read(); {
		case p.call != nil && s.merge == list:
			out = append(out, bytes.TrimPrefix(p.call.Reply, []byte("*1\r\n"))...)
		case p.call != nil:
			out = append(out, p.call.Reply...)
		case e.State == keystate.Found:
			out = resp.Bulk(out, e.Value)
		default:
			out = v.Null(out)
		}
	}
	return out
}

func (p piece) read() keystate.Entry {
	if p.want != nil {
		return p.want.Entry
	}
	return p.entry
}

// problem returns the error reply of a piece that has failed.
func (p piece) problem() []byte {
	switch {
	case p.want != nil && p.want.Err != nil && !errors.Is(p.want.Err, reader.ErrNeedsLoader):
		return failure(p.want.Err)
	case p.call == nil:
		return nil
	case errors.Is(p.call.Err, shards.ErrInDoubt):
		return failure(p.call.Err)
	case p.call.Err != nil:
		return resp.Error("ERR the command has not run: %.500s", p.call.Err.Error())
	case p.call.Reply[0] == '-':
		return p.call.Reply
	}
	return nil
}
