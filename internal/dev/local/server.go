// Package local runs private Postgres, Redis and Kafka servers on loopback, for
// the demo and the tests. No service imports it. Read server.go first, then process.go,
// which runs any program; each other file sets up one kind of server.
package local

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
)

const startTimeout = 90 * time.Second

// Runner controls a server, which keeps its address and its files until Close.
type Runner interface {
	Start(ctx context.Context) error // and wait until it answers
	Stop() error                     // cleanly
	Kill() error
	Freeze() error
	Thaw() error
	Close() error
}

// Server is a server that has been started.
type Server struct {
	Runner
	Addr string
}

// ports has the addresses that FreeAddr has given out.
var ports sync.Map

// FreeAddr returns a loopback address that is not in use, and that this process
// has not been given before. It lies below the ports that the kernel hands out,
// so a server that is stopped can start on it again.
func FreeAddr() (string, error) {
	for range 1000 {
		addr := "127.0.0.1:" + strconv.Itoa(20000+rand.IntN(12000))
		if _, given := ports.LoadOrStore(addr, true); given {
			continue
		}
		if l, err := net.Listen("tcp", addr); err == nil {
			return addr, l.Close()
		}
	}
	return "", errors.New("found no free port on 127.0.0.1 between 20000 and 32000")
}

// Port returns the port of an address from FreeAddr.
func Port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

// Await calls ready until it succeeds, and gives up when ctx ends or after 90 seconds.
func Await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()

	pause := 5 * time.Millisecond
	for {
		try, cancel := context.WithTimeout(ctx, 2*time.Second)
		err := ready(try)
		cancel()
		if err == nil {
			return nil
		}
		if !loop.Sleep(ctx, pause) {
			return fmt.Errorf("%w: %w", context.Cause(ctx), err)
		}
		pause = min(2*pause, 100*time.Millisecond)
	}
}

// Tail returns the last n bytes of a log.
func Tail(log string, n int) string { return log[max(0, len(log)-n):] }
