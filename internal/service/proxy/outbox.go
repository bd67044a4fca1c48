package proxy

import (
	"io"
	"net"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/socket"
)

const (
	// maxUnread is the size of unread replies at which a client's requests are no longer read.
	maxUnread = 64 << 20
	// A client that takes stallTime to read writeChunk bytes is dropped.
	stallTime  = 30 * time.Second
	writeChunk = 256 << 10
	keptBytes  = 64 << 10
	lingerTime = time.Second
)

// outbox writes a client's replies in the background, since many clients read none until they have sent a whole pipeline.
type outbox struct {
	conn net.Conn

	mu             sync.Mutex
	changed        sync.Cond
	waiting, spare []byte
	inFlight       int
	writing        bool
	err            error
}

func newOutbox(conn net.Conn) *outbox {
	o := &outbox{conn: conn}
	o.changed.L = &o.mu
	return o
}

// send has add append replies, and then waits until at most room bytes are unread.
func (o *outbox) send(room int, add func([]byte) []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.waiting = add(o.waiting); !o.writing && o.err == nil {
		o.offer()
	}
	if len(o.waiting) > 0 && !o.writing && o.err == nil {
		o.writing = true
		go o.write()
	}
	for o.err == nil && len(o.waiting)+o.inFlight > room {
		o.changed.Wait()
	}
	return o.err
}

// offer sends what the socket takes with no wait. That is mostly all, which spares a goroutine.
func (o *outbox) offer() {
	quick, ok := o.conn.(*socket.Conn)
	if !ok {
		return
	}
	switch n := quick.Offer(o.waiting); {
	case n < len(o.waiting):
		o.waiting = o.waiting[:copy(o.waiting, o.waiting[n:])]
	case cap(o.waiting) <= keptBytes:
		o.waiting = o.waiting[:0]
	default:
		o.waiting = nil
	}
}

func (o *outbox) write() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.waiting) > 0 && o.err == nil {
		data := o.waiting
		o.waiting, o.spare, o.inFlight = o.spare, nil, len(data)
		o.mu.Unlock()
		var err error
		for sent := 0; sent < len(data) && err == nil; sent += writeChunk {
			_ = o.conn.SetWriteDeadline(time.Now().Add(stallTime))
			_, err = o.conn.Write(data[sent:min(len(data), sent+writeChunk)])
		}
		o.mu.Lock()
		if o.err, o.inFlight = err, 0; cap(data) <= keptBytes {
			o.spare = data[:0]
		}
		o.changed.Broadcast()
	}
	if o.writing = false; o.err != nil {
		_ = o.conn.Close()
	}
	o.changed.Broadcast()
}

// close waits for what has been sent, and hangs up.
func (o *outbox) close() {
	o.mu.Lock()
	for o.writing {
		o.changed.Wait()
	}
	o.mu.Unlock()
	linger(o.conn)
}

// linger closes conn once the client has, or soon. With input unread, a close resets the connection and loses the last reply.
func linger(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = conn.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.Copy(io.Discard, conn)
	}
	_ = conn.Close()
}
