// Package outbox writes one client's replies without making its session wait. Many clients read no reply until they
// have sent a whole pipeline, so a session that waited to write would never read the rest.
package outbox

import (
	"io"
	"net"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/socket"
)

const (
	// A client that takes stallTime to read writeChunk bytes is dropped.
	stallTime  = 30 * time.Second
	writeChunk = 256 << 10
	// keptBytes bounds each buffer that an idle client keeps.
	keptBytes = 64 << 10
	// lingerTime is how long a client has to read its last reply and hang up.
	lingerTime = time.Second
)

// Outbox is the replies that a client has yet to read. It has a goroutine only while the socket takes no more.
type Outbox struct {
	conn net.Conn

	mu       sync.Mutex
	changed  sync.Cond // when inFlight has fallen, or writing has ended
	waiting  []byte    // replies that the writer has not taken yet
	spare    []byte    // an empty buffer, to be waiting next
	inFlight int       // the bytes that the writer has taken
	writing  bool      // whether the writer is running
	err      error     // the fault that ended the connection
}

// New returns an Outbox that owns the writing side of conn, and its closing.
func New(conn net.Conn) *Outbox {
	o := &Outbox{conn: conn}
	o.changed.L = &o.mu
	return o
}

// Send has add append replies to the Outbox's own buffer, and then waits until at most room bytes are unwritten.
// After an error the client is gone.
func (o *Outbox) Send(room int, add func([]byte) []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.waiting = add(o.waiting)

	if !o.writing && o.err == nil {
		o.offer()
		if len(o.waiting) > 0 {
			o.writing = true
			go o.writeAll()
		}
	}

	for o.err == nil && len(o.waiting)+o.inFlight > room {
		o.changed.Wait()
	}
	return o.err
}

// offer writes what the socket takes with no wait. That is mostly all, which spares a goroutine.
func (o *Outbox) offer() {
	quick, ok := o.conn.(*socket.Conn)
	if !ok {
		return
	}
	taken := quick.Offer(o.waiting)
	switch {
	case taken < len(o.waiting):
		left := copy(o.waiting, o.waiting[taken:])
		o.waiting = o.waiting[:left]
	case cap(o.waiting) <= keptBytes:
		o.waiting = o.waiting[:0]
	default:
		o.waiting = nil
	}
}

// writeAll is the writer. It runs until nothing waits, or the connection has failed.
func (o *Outbox) writeAll() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.waiting) > 0 && o.err == nil {
		data := o.waiting
		o.waiting = o.spare
		o.spare = nil
		o.inFlight = len(data)

		o.mu.Unlock()
		err := o.write(data)
		o.mu.Lock()

		o.err = err
		o.inFlight = 0
		if cap(data) <= keptBytes {
			o.spare = data[:0]
		}
		o.changed.Broadcast()
	}

	o.writing = false
	if o.err != nil {
		_ = o.conn.Close() // which also ends the session's read
	}
	o.changed.Broadcast()
}

// write gives each chunk a deadline of its own, so that a slow client is told from one that has stalled.
func (o *Outbox) write(data []byte) error {
	for len(data) > 0 {
		size := min(len(data), writeChunk)
		_ = o.conn.SetWriteDeadline(time.Now().Add(stallTime))
		if _, err := o.conn.Write(data[:size]); err != nil {
			return err
		}
		data = data[size:]
	}
	return nil
}

// Close waits until what was sent has been written, and hangs up.
func (o *Outbox) Close() {
	o.mu.Lock()
	for o.writing {
		o.changed.Wait()
	}
	o.mu.Unlock()
	HangUp(o.conn)
}

// TurnAway gives one reply to a client that gets no session, and hangs up.
func TurnAway(conn net.Conn, reply []byte) {
	_ = conn.SetDeadline(time.Now().Add(lingerTime))
	_, _ = conn.Write(reply)
	HangUp(conn)
}

// HangUp closes conn once the client has, or after lingerTime. A close with input unread would reset the
// connection, and the client would lose its last reply.
func HangUp(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	half, ok := conn.(interface{ CloseWrite() error })
	if !ok {
		return
	}
	if err := half.CloseWrite(); err != nil {
		return
	}
	_ = conn.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.Copy(io.Discard, conn)
}
