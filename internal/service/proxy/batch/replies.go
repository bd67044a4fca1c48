package batch

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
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
		commands, pieces := 1, next.pieces
		if tx := next.transaction; tx == nil {
			out = next.write(out, r.version, r.pieces[:pieces])
		} else if failure := tx.failure(r.version, r.pieces[:pieces+tx.pieces]); failure == nil {
			out = resp.Array(out, tx.commands)
		} else {
			out = append(out, failure...)
			commands += tx.commands
			pieces += tx.pieces
		}
		if resp.IsError(out[at:]) {
			failed++
		}
		r.answers = r.answers[commands:]
		r.pieces = r.pieces[pieces:]
	}
	r.bytes += len(out) - start
	return out, failed
}

// write appends the command's reply. If any piece has failed, that is its error alone.
func (a answer) write(out []byte, version resp.Version, pieces []Piece) []byte {
	if a.ready != nil {
		return append(out, a.ready...)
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

// failure returns the reply to an EXEC of which no call is known to have run, and otherwise nil. Once any part has run,
// the reply is an array with the errors of the rest: a client would take anything else as leave to send it all again.
func (t *Transaction) failure(version resp.Version, pieces []Piece) []byte {
	var worst Piece
	for _, piece := range pieces {
		call := piece.Call
		switch {
		case call == nil:
		case t.Acted || call.Err == nil && !call.Refused:
			return nil
		case worst.Call == nil || errors.Is(call.Err, shardconn.ErrInDoubt):
			worst = piece
		}
	}
	switch {
	case worst.Call == nil:
		return nil
	case errors.Is(worst.Call.Err, plainkeys.ErrConflict):
		return version.NullArray(nil)
	case worst.Call.Refused:
		return append([]byte("-EXECABORT Transaction discarded because of: "), worst.Call.Reply[1:]...)
	}
	return worst.problem()
}

// write appends the reply of a piece that has not failed.
func (p Piece) write(out []byte, version resp.Version) []byte {
	switch {
	case p.Restate != nil:
		return append(out, p.Restate(p.Call.Reply)...)
	case p.Call != nil:
		return append(out, p.Call.Reply...)
	}
	return p.Aspect.write(out, version, p.entry())
}

func (a Aspect) write(out []byte, version resp.Version, entry keystate.Entry) []byte {
	const noSuchKey = -2
	found := entry.State == keystate.Found
	switch {
	case a == Value && found:
		return resp.Bulk(out, entry.Value)
	case a == Value:
		return version.Null(out)
	case a == Length:
		return resp.Int(out, int64(len(entry.Value)))
	case a == Type && found:
		return append(out, "+string\r\n"...)
	case a == Type:
		return append(out, "+none\r\n"...)
	case !found:
		return resp.Int(out, noSuchKey)
	case a == Seconds:
		return resp.Int(out, int64(entry.TTL.Round(time.Second).Seconds()))
	}
	return resp.Int(out, entry.TTL.Milliseconds())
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
	case p.Restate != nil && p.Call.Err == nil && resp.IsError(p.Call.Reply):
		return p.Restate(p.Call.Reply)
	}
	return Problem(p.Call)
}

// Problem returns the error reply of a call that has failed, and otherwise nil.
func Problem(call *plainkeys.Call) []byte {
	switch {
	case errors.Is(call.Err, shardconn.ErrInDoubt):
		return Failure(call.Err)
	case call.Err != nil:
		return resp.Error("ERR the command has not run: %.500s", call.Err.Error())
	case resp.IsError(call.Reply):
		return call.Reply
	}
	return nil
}
