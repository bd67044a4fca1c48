package batch

import (
	"errors"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

func answered(reply string) Piece { return Piece{Call: &plainkeys.Call{Reply: []byte(reply)}} }

func inL1(value string) Piece {
	return Piece{Entry: keystate.Entry{State: keystate.Found, Value: []byte(value)}}
}

func TestRepliesComeInOrderAndAreMerged(t *testing.T) {
	needsLoader := Piece{Want: new(reader.Want)}
	needsLoader.Want.Err = reader.ErrNeedsLoader
	notSent := Piece{Call: &plainkeys.Call{Err: errors.New("down")}}

	b := New()
	b.AddReply([]byte("+PONG\r\n"))
	b.Add(inL1("a"))
	b.AddSplit(command.List, 0, []Piece{answered("*1\r\n$1\r\nb\r\n"), needsLoader, inL1("c")})
	b.AddSplit(command.Sum, 2, []Piece{answered(":1\r\n"), answered(":0\r\n"), inL1("d")})
	b.AddSplit(command.AllOK, 0, []Piece{answered("+OK\r\n"), answered("+OK\r\n")})
	b.AddSplit(command.AllOK, 0, []Piece{answered("+OK\r\n"), notSent})
	refused := Piece{Call: &plainkeys.Call{Reply: []byte("-OOM full\r\n"), Refused: true}}
	conflict := Piece{Call: &plainkeys.Call{Err: plainkeys.ErrConflict}}
	for _, pieces := range [][]Piece{{answered("-ERR one\r\n"), answered(":2\r\n")}, {refused, refused}, {notSent, answered(":3\r\n")}, {conflict, inL1("e")}} {
		end := b.BeginTransaction(&Transaction{})
		b.Add(pieces[0])
		b.Add(pieces[1])
		end()
	}

	replies := b.Replies(3)
	out, failed := replies.Append(nil)
	want := "+PONG|$1|a|*3|$1|b|_|$1|c|:4|+OK|-ERR the command has not run: down|" +
		"*2|-ERR one|:2|-EXECABORT Transaction discarded because of: OOM full|*2|-ERR the command has not run: down|:3|_|"
	if got := strings.ReplaceAll(string(out), "\r\n", "|"); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
	if failed != 4 || replies.More() {
		t.Errorf("%d have failed, and more is %v", failed, replies.More())
	}
}

func TestBigRepliesAreGivenOutInParts(t *testing.T) {
	b := New()
	for range 3 {
		b.Add(inL1(strings.Repeat("x", 600<<10)))
	}
	replies := b.Replies(2)
	first, _ := replies.Append(nil)
	second, _ := replies.Append(nil)
	if len(first) != 2*len(second) || replies.More() || replies.Bytes() != 3*len(second) {
		t.Errorf("the parts have %d and %d bytes, of %d", len(first), len(second), replies.Bytes())
	}
}

func TestTheSizeFollowsTheReplies(t *testing.T) {
	b := New()
	for i, step := range []struct{ wantSize, bytesEach int }{
		{8, 10}, {16, 10}, {32, 10}, {64, 10}, {128, 10}, {256, 10}, {256, 256 << 10}, {4, 8 << 20}, {1, 10}, {2, 10},
	} {
		for !b.Full() {
			b.Add(Piece{})
		}
		if b.Len() != step.wantSize {
			t.Fatalf("batch %d is full at %d, want %d", i, b.Len(), step.wantSize)
		}
		b.Resize(b.Len() * step.bytesEach)
		b.Reset()
	}
}

func TestAHitInL1AllocatesNothing(t *testing.T) {
	b := New()
	hit := inL1("value")
	out := make([]byte, 0, 64)
	allocs := testing.AllocsPerRun(10, func() {
		b.Add(hit)
		b.Work()
		replies := b.Replies(2)
		replies.Append(out)
		b.Reset()
	})
	if allocs != 0 {
		t.Errorf("it made %v allocations", allocs)
	}
}
