package shardconn

import (
	"context"
	"errors"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// closedAddr returns an address at which this test has just stopped listening.
func closedAddr(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	return listener.Addr().String()
}

func TestACallFailsWithTheErrorOfItsDial(t *testing.T) {
	options := Options{Timeout: time.Minute}
	addr := closedAddr(t)
	client := options.NewClient(addr)
	defer func() { _ = client.Close() }()

	_, dialErr := options.Dial(t.Context(), "tcp", addr)
	_, pipelineErr := client.Pipelined(t.Context(), func(pipe redis.Pipeliner) error { return pipe.Ping(t.Context()).Err() })
	_, feedErr := client.Subscribe(t.Context(), "feed").Receive(t.Context())
	for name, err := range map[string]error{"command": client.Ping(t.Context()).Err(), "pipeline": pipelineErr, "feed": feedErr} {
		if !errors.Is(err, syscall.ECONNREFUSED) || err.Error() != dialErr.Error() || Answered(err) {
			t.Errorf("the %s failed with %q, want %q", name, err, dialErr)
		}
	}
}

func TestADialThatFailsAfterItsCallerHasLeftFailsNoLaterCall(t *testing.T) {
	errEarlier, errOwn := errors.New("the earlier dial"), errors.New("its own dial")
	hurried, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	outcomes := make(chan error, 1)

	options := Options{Timeout: time.Minute}.ForServer("unused")
	options.Dialer = func(context.Context, string, string) (net.Conn, error) {
		giveUp()
		return failedConn{err: dialError{cause: <-outcomes}}, nil
	}
	client := redis.NewClient(options)
	defer func() { _ = client.Close() }()

	if err := client.Ping(hurried).Err(); !errors.Is(err, context.Canceled) {
		t.Fatalf("the caller that gave up got %v", err)
	}
	outcomes <- errEarlier
	for deadline := time.Now().Add(time.Minute); client.PoolStats().IdleConns == 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the failed connection has not come to the pool")
		}
	}

	outcomes <- errOwn
	if err := client.Ping(t.Context()).Err(); !errors.Is(err, errOwn) {
		t.Errorf("the next call failed with %v", err)
	}
}
