package batch

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// MaxValueBytes bounds the values of family keys that a batch reads, and those in the reply to one MGET.
const MaxValueBytes = 128 << 20

// ErrTooMuch is the error of a read beyond MaxValueBytes.
var ErrTooMuch = fmt.Errorf("the values of family keys that are read together may have at most %d MiB: ask for fewer",
	MaxValueBytes>>20)

// Failure returns the error reply for err, cut to a bounded length.
func Failure(err error) []byte { return resp.Error("ERR %.500s", err.Error()) }

// Replies gives out a batch's replies a part at a time, so that they are never all in memory at once.
type Replies struct {
	version resp.Version
	answers []answer // those that are left
	pieces  []Piece
	bytes   int
}

// Replies returns the replies of a batch whose Work is done. They are valid until Reset.
func (b *Batch) Replies(version resp.Version) Replies {
	return Replies{version: version, answers: b.answers, pieces: b.pieces}
}

// More reports whether any reply is left.
func (r *Replies) More() bool { return len(r.answers) > 0 }

// Bytes returns the size of the replies so far.
func (r *Replies) Bytes() int { return r.bytes }

// Append appends the next replies, about maxBytes of them. It also returns how many are errors.
func (r *Replies) Append(out []byte) (_ []byte, failed int) {
	start := len(out)
	for r.More() && len(out)-start < maxBytes {
		next := r.answers[0]
		at := len(out)
		out = next.write(out, r.version, r.pieces[:next.pieces])
		if resp.IsError(out[at:]) {
			failed++
		}
		r.answers = r.answers[1:]
		r.pieces = r.pieces[next.pieces:]
	}
	r.bytes += len(out) - start
	return out, failed
}

// write appends the command's reply. If any piece has failed, that is its error alone.
func (a answer) write(out []byte, version resp.Version, pieces []Piece) []byte {
	if a.ready != nil {
		return append(out, a.ready...)
	}
	if a.transaction {
		return writeTransaction(out, pieces[0])
	}

	valueBytes := 0
	for _, piece := range pieces {
		if problem := piece.problem(); problem != nil {
			return append(out, problem...)
		}
		valueBytes += len(piece.entry().Value)
	}

	switch a.merge {
	case command.AllOK:
		return append(out, resp.OK...)
	case command.Sum:
		return resp.Int(out, a.counted+countPresent(pieces))
	case command.List:
		if valueBytes > MaxValueBytes {
			return append(out, Failure(ErrTooMuch)...)
		}
		return writeList(out, version, pieces)
	default:
		return pieces[0].write(out, version)
	}
}

// countPresent counts the pieces of an EXISTS, TOUCH, DEL or UNLINK that found their key.
func countPresent(pieces []Piece) int64 {
	var count int64
	for _, piece := range pieces {
		onShard := piece.Call != nil && string(piece.Call.Reply) == ":1\r\n"
		if onShard || piece.entry().State == keystate.Found {
			count++
		}
	}
	return count
}

func writeList(out []byte, version resp.Version, pieces []Piece) []byte {
	out = resp.Array(out, len(pieces))
	for _, piece := range pieces {
		if piece.Call == nil {
			out = piece.write(out, version)
			continue
		}
		// The shard has answered an MGET of one key, with an array of one value.
		out = append(out, bytes.TrimPrefix(piece.Call.Reply, []byte("*1\r\n"))...)
	}
	return out
}

// writeTransaction appends the reply to EXEC. An error among its commands' replies is no failure of the whole.
func writeTransaction(out []byte, piece Piece) []byte {
	call := piece.Call
	switch {
	case call.Err != nil:
		return append(out, piece.problem()...)
	case call.Refused:
		out = append(out, "-EXECABORT Transaction discarded because of: "...)
		return append(out, call.Reply[1:]...)
	default:
		out = resp.Array(out, call.Count)
		return append(out, call.Reply...)
	}
}

// write appends the reply of a piece that has not failed.
func (p Piece) write(out []byte, version resp.Version) []byte {
	if p.Call != nil {
		return append(out, p.Call.Reply...)
	}
	if entry := p.entry(); entry.State == keystate.Found {
		return resp.Bulk(out, entry.Value)
	}
	return version.Null(out)
}

// entry returns what was read for a family's key.
func (p Piece) entry() keystate.Entry {
	if p.Want != nil {
		return p.Want.Entry
	}
	return p.Entry
}

// problem returns the error reply of a piece that has failed, and otherwise nil. A key that only the application
// can load has not failed: it is a miss.
func (p Piece) problem() []byte {
	switch {
	case p.Want != nil && p.Want.Err != nil && !errors.Is(p.Want.Err, reader.ErrNeedsLoader):
		return Failure(p.Want.Err)
	case p.Call == nil:
		return nil
	case errors.Is(p.Call.Err, shardconn.ErrInDoubt):
		return Failure(p.Call.Err)
	case p.Call.Err != nil:
		return resp.Error("ERR the command has not run: %.500s", p.Call.Err.Error())
	case resp.IsError(p.Call.Reply):
		return p.Call.Reply
	}
	return nil
}
