// Package socket makes short reads and writes on TCP connections cheaper. Read socket.go first.
package socket

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// Conn is a TCP connection whose system calls Go's scheduler is not told of. They never block, yet on a
// busy machine many take long enough for it to wake another thread, which costs more than the call.
type Conn struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the state of a call in one direction, kept here so that none allocates.
type transfer struct {
	sync.Mutex
	// step makes the system calls. If it reports false, the poller waits for the socket and calls it again.
	step func(fd uintptr) (done bool)

	data  []byte
	n     int   // the bytes of data that are done
	err   error // the system's
	waits bool  // whether a write waits for room in the socket
}

// Wrap returns a *Conn for a TCP connection on 64-bit Linux, and any other as it is.
func Wrap(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok || !supported {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &Conn{TCPConn: tcp, raw: raw}
	c.in.step = c.in.read
	c.out.step = c.out.write
	return c
}

// Read is that of net.Conn, with the same deadlines and errors.
func (c *Conn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := c.run(&c.in, "read", c.raw.Read, p, true)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

// Write is that of net.Conn, with the same deadlines and errors.
func (c *Conn) Write(p []byte) (int, error) { return c.run(&c.out, "write", c.raw.Write, p, true) }

// Offer writes as much of p as the socket takes with no wait. A fault is left for Write to report.
func (c *Conn) Offer(p []byte) int {
	n, _ := c.run(&c.out, "write", c.raw.Write, p, false)
	return n
}

// run moves p in one direction. poll is the RawConn's method for that direction.
func (c *Conn) run(t *transfer, op string, poll func(func(uintptr) bool) error, p []byte, waits bool) (int, error) {
	t.Lock()
	defer t.Unlock()
	t.data = p
	t.n = 0
	t.err = nil
	t.waits = waits

	err := poll(t.step)
	t.data = nil // the caller's buffer is not kept alive
	if err == nil && t.err == nil {
		return t.n, nil
	}

	// The error is wrapped as package net would have wrapped it.
	if failed, ok := err.(*net.OpError); ok { //nolint:errorlint // RawConn wraps in exactly this
		err = failed.Err
	} else if err == nil {
		err = os.NewSyscallError(op, t.err)
	}
	return t.n, &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (t *transfer) read(fd uintptr) (done bool) {
	for {
		n, errno := receive(fd, t.data)
		switch errno {
		case 0:
			t.n = n
			return true
		case syscall.EINTR:
			continue
		case syscall.EAGAIN:
			return false
		default:
			t.err = errno
			return true
		}
	}
}

func (t *transfer) write(fd uintptr) (done bool) {
	for t.n < len(t.data) {
		n, errno := send(fd, t.data[t.n:])
		switch errno {
		case 0:
			t.n += n
		case syscall.EINTR:
			continue
		case syscall.EAGAIN:
			return !t.waits
		default:
			t.err = errno
			return true
		}
	}
	return true
}
