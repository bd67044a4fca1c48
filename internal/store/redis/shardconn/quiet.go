package shardconn

import (
	"context"
	"net"
	"syscall"
	"time"
)

// dialQuietly is Dial for go-redis, which logs each dial that fails. It has one logger for the whole process, which writes
// to stderr and is the application's to set, so Stoker must give it nothing to log. A failed dial therefore
// becomes a connection that fails at once. go-redis's handshake then fails with the dial's error, before any
// command has been sent, and that is not logged.
//
// Its other lines need RESP3, maintenance notifications or routing policies, which options.go turns off.
func (o Options) dialQuietly(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := o.Dial(ctx, network, addr)
	if err != nil {
		return failedConn{err: dialError{cause: err}}, nil
	}
	return conn, nil
}

// dialError adds nothing to its cause. go-redis takes one layer off the error of a handshake, and this is that layer.
type dialError struct{ cause error }

func (e dialError) Error() string { return e.cause.Error() }
func (e dialError) Unwrap() error { return e.cause }

// failedConn is a net.Conn that was never established.
type failedConn struct{ err error }

func (c failedConn) Read([]byte) (int, error)         { return 0, c.err }
func (c failedConn) Write([]byte) (int, error)        { return 0, c.err }
func (c failedConn) SetDeadline(time.Time) error      { return c.err }
func (c failedConn) SetReadDeadline(time.Time) error  { return c.err }
func (c failedConn) SetWriteDeadline(time.Time) error { return c.err }
func (c failedConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (c failedConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (c failedConn) Close() error                     { return nil }

// SyscallConn fails go-redis's check of idle connections. A dial may outlast its caller, and
// its connection then waits in the pool, where it would fail a later call to a server that is well again.
func (c failedConn) SyscallConn() (syscall.RawConn, error) { return nil, c.err }
