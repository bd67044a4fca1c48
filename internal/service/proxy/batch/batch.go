// Package batch holds the commands that a client has sent and that have not been answered yet. It does no I/O: a
// session adds commands, does the batch's Work, and then takes its Replies, which come in the order of the commands.
//
// Read batch.go first, and then replies.go.
package batch

import (
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

const (
	// A batch is full at maxSize commands or pieces, or at maxBytes of requests and ready replies.
	maxSize  = 256
	maxBytes = 1 << 20
	// firstSize bounds a client's pieces until its replies have proved small, since big ones delay the other
	// clients on the same connection to a shard.
	firstSize = 8
)

// Batch is one client's unanswered commands. It is used again after Reset, so that it seldom allocates.
type Batch struct {
	answers []answer
	pieces  []Piece
	wants   []*reader.Want // those of the pieces, kept here only for the memory
	worked  int            // the pieces that Work has given out
	bytes   int
	size    int // the number of pieces at which it is full
}

// answer is how one command is to be answered: by a reply that is ready, or from the batch's next pieces.
type answer struct {
	ready       []byte
	pieces      int
	merge       command.Merge
	counted     int64        // what a sum starts from
	transaction *Transaction // if this is the head of the reply to EXEC
}

// Piece is a part of a command's work. It is a Call for plain keys, a Want for a family's key, or else the Entry
// that L1 had for one.
type Piece struct {
	Call  *plainkeys.Call
	Want  *reader.Want
	Entry keystate.Entry
	// Aspect is what the reply says of a family's key.
	Aspect Aspect
	// Restate, if not nil, turns a Call's reply into the client's.
	Restate func(reply []byte) []byte
}

// Aspect is what a command asks of a family's key.
type Aspect int

// The aspects.
const (
	Value Aspect = iota
	Length
	Type
	Seconds // that it has to live
	Milliseconds
)

// Transaction is an EXEC. The commands that are added between its beginning and its end make up its reply.
type Transaction struct {
	// Acted says that one of them has had an effect outside the batch, so that the whole can no longer be said not to have run.
	Acted bool

	commands, pieces int // that follow it
}

// New returns an empty Batch.
func New() Batch { return Batch{size: firstSize} }

// AddReply adds a command whose reply is ready.
func (b *Batch) AddReply(reply []byte) { b.add(answer{ready: reply}) }

// Add adds a command that one piece answers.
func (b *Batch) Add(piece Piece) { b.add(answer{}, piece) }

// AddSplit adds a command that has a piece for each key. A sum also takes in counted keys that have no piece.
func (b *Batch) AddSplit(merge command.Merge, counted int, pieces []Piece) {
	b.add(answer{merge: merge, counted: int64(counted)}, pieces...)
}

// BeginTransaction adds an EXEC, with pieces that are part of it and give no reply. Call end once its commands have been added.
func (b *Batch) BeginTransaction(tx *Transaction, silent ...Piece) (end func()) {
	b.add(answer{transaction: tx}, silent...)
	answers := len(b.answers)
	pieces := len(b.pieces)
	return func() {
		tx.commands = len(b.answers) - answers
		tx.pieces = len(b.pieces) - pieces
	}
}

func (b *Batch) add(a answer, pieces ...Piece) {
	for _, piece := range pieces {
		if piece.Call != nil {
			b.bytes += len(piece.Call.Request)
		}
	}
	b.bytes += len(a.ready)
	a.pieces = len(pieces)
	b.answers = append(b.answers, a)
	b.pieces = append(b.pieces, pieces...)
}

// Len returns the number of commands.
func (b *Batch) Len() int { return len(b.answers) }

// Full reports whether the batch should run before another command is read.
func (b *Batch) Full() bool {
	return len(b.pieces) >= b.size || len(b.answers) >= maxSize || b.bytes >= maxBytes
}

// Work returns what has been added since the last call, and must have its outcome before the next or before Replies.
func (b *Batch) Work() (calls []*plainkeys.Call, wants []*reader.Want) {
	earlier := len(b.wants)
	for _, piece := range b.pieces[b.worked:] {
		if piece.Call != nil {
			calls = append(calls, piece.Call)
		} else if piece.Want != nil {
			b.wants = append(b.wants, piece.Want)
		}
	}
	b.worked = len(b.pieces)
	return calls, b.wants[earlier:]
}

// Weigh adds the outcomes of some Work to Bytes.
func (b *Batch) Weigh(calls []*plainkeys.Call, wants []*reader.Want) {
	for _, call := range calls {
		b.bytes += len(call.Reply)
	}
	for _, want := range wants {
		b.bytes += len(want.Value)
	}
}

// Bytes returns about how much memory the batch's requests and replies take.
func (b *Batch) Bytes() int { return b.bytes }

// Resize sets the size of the next batches, so that replies like this one's would come to about maxBytes.
// The size falls at once, but grows only to twice what the client has just used.
func (b *Batch) Resize(replyBytes int) {
	pieces := len(b.pieces)
	if pieces == 0 {
		return
	}
	fitting := pieces * maxBytes / max(replyBytes, 1)
	earned := max(b.size, 2*pieces)
	b.size = max(1, min(fitting, earned, maxSize))
}

// Reset empties the batch. It lets go of the requests and values, and of the room that a very long command took.
func (b *Batch) Reset() {
	clear(b.answers)
	clear(b.pieces)
	clear(b.wants)
	*b = Batch{answers: b.answers[:0], pieces: b.pieces[:0], wants: b.wants[:0], size: b.size}
	if cap(b.pieces) > 2*maxSize {
		b.pieces = nil
		b.wants = nil
	}
}
