package socket

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func pair(t *testing.T) (a, b *Conn) {
	if !supported {
		t.Skip("connections are not wrapped on this system")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	near, err1 := net.Dial("tcp", listener.Addr().String())
	far, err2 := listener.Accept()
	if err := errors.Join(err1, err2); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = near.Close()
		_ = far.Close()
	})
	return Wrap(near).(*Conn), Wrap(far).(*Conn)
}

func TestWhatAnOfferLeavesIsWrittenInOrder(t *testing.T) {
	a, b := pair(t)
	data := make([]byte, 64<<20)
	_, _ = rand.Read(data)
	n := a.Offer(data)
	if n == 0 || n == len(data) {
		t.Fatalf("the socket took %d bytes with nobody reading", n)
	}
	go func() {
		_, _ = a.Write(data[n:]) // the reader sees any fault
		_ = a.CloseWrite()
	}()
	if got, err := io.ReadAll(b); err != nil || !bytes.Equal(got, data) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

func TestFaultsAreThoseOfAnyConnection(t *testing.T) {
	a, b := pair(t)
	_ = a.SetReadDeadline(time.Now().Add(time.Millisecond))
	_, err := a.Read(make([]byte, 1))
	if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("past the deadline: %v", err)
	}

	_ = b.SetLinger(0)
	_ = b.Close()
	_ = a.SetReadDeadline(time.Time{})
	if _, err := a.Read(make([]byte, 1)); err == nil || errors.Is(err, io.EOF) {
		t.Errorf("a read after a reset: %v", err)
	}
	if _, err := a.Write([]byte("x")); err == nil {
		t.Error("a write after a reset has worked")
	}
	if _, err := b.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}
