// Package spawn starts Redis servers that listen on loopback, save nothing, and end with this process however it ends.
package spawn

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/base/loop"
)

const (
	startTimeout = 20 * time.Second
	startPoll    = 10 * time.Millisecond
	// portTries is how many ports are tried, since another program may take one before the server does.
	portTries = 3
	// maxLogBytes is how much of the end of a server's log is kept.
	maxLogBytes = 1000
)

// lifeline runs its arguments, and kills their process group once descriptor 3 is at its end. That is a pipe from
// this process, which the kernel closes even after kill -9. Only Linux could do the same with a signal.
const lifeline = `(read -r _ <&3; kill -9 0) >/dev/null 2>&1 & exec "$@" 3<&-`

// Find returns the path of redis-server or valkey-server, or an error that names the package to install.
func Find() (string, error) {
	for _, name := range []string{"redis-server", "valkey-server"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	install := "`apt-get install redis-server` on Debian or Ubuntu, or `dnf install valkey` on Fedora"
	if runtime.GOOS == "darwin" {
		install = "`brew install redis`"
	}
	return "", errors.New("there is no redis-server or valkey-server on the PATH: install version 7 or later, with " + install)
}

// Server is a running server.
type Server struct {
	Addr string

	lifeline *os.File
	exited   chan struct{}
	log      tail // may be read once it has exited
}

// Start runs the program at path, and waits until it answers.
func Start(ctx context.Context, path string) (server *Server, err error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for range portTries {
		server, err = startOnce(ctx, path)
		if err == nil {
			return server, nil
		}
		if ctx.Err() != nil {
			break
		}
	}
	return nil, fmt.Errorf("start %s: %w", path, err)
}

func startOnce(ctx context.Context, path string) (*Server, error) {
	addr, err := freeAddr()
	if err != nil {
		return nil, err
	}
	// No file has this name, so the server loads none. It also tells this server from another on the port.
	dumpName := "stoker-" + rand.Text() + ".rdb"
	server, err := launch(path, "--bind", addr.IP.String(), "--port", fmt.Sprint(addr.Port),
		"--save", "", "--appendonly", "no", "--dir", os.TempDir(), "--dbfilename", dumpName,
		"--maxmemory", "256mb", "--maxmemory-policy", "volatile-lfu")
	if err != nil {
		return nil, err
	}
	server.Addr = addr.String()

	if err := server.await(ctx, dumpName); err != nil {
		server.Stop()
		return nil, fmt.Errorf("%w. Its log ends: %s", err, strings.TrimSpace(string(server.log)))
	}
	return server, nil
}

func freeAddr() (*net.TCPAddr, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	return listener.Addr().(*net.TCPAddr), listener.Close()
}

func launch(command ...string) (*Server, error) {
	theirs, ours, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = theirs.Close() }()

	server := &Server{lifeline: ours, exited: make(chan struct{})}
	cmd := exec.Command("/bin/sh", append([]string{"-c", lifeline, "sh"}, command...)...)
	cmd.ExtraFiles = []*os.File{theirs}
	cmd.Stdout = &server.log
	cmd.Stderr = &server.log
	cmd.WaitDelay = time.Second
	// The group is all that the lifeline kills. It also keeps Ctrl-C from the server, so that things stop in order.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	go func() {
		defer close(server.exited)
		_ = cmd.Wait() // it is killed, or its log says why it has ended
	}()
	return server, nil
}

// await waits until the server at s.Addr answers, and has the given name for its dump.
func (s *Server) await(ctx context.Context, dumpName string) error {
	for loop.Wait(ctx, startPoll, s.exited) {
		select {
		case <-s.exited:
			return errors.New("it exited")
		default:
		}
		if s.dumpName(ctx) == dumpName {
			return nil
		}
	}
	return fmt.Errorf("it did not answer within %v: %w", startTimeout, ctx.Err())
}

// dumpName returns "" if no server answers.
func (s *Server) dumpName(ctx context.Context) string {
	// go-redis would log a refused connection, and pause before it tried again.
	probe, err := new(net.Dialer).DialContext(ctx, "tcp", s.Addr)
	if err != nil {
		return ""
	}
	_ = probe.Close()

	client := redis.NewClient(&redis.Options{Addr: s.Addr, Protocol: 2, DisableIdentity: true, MaxRetries: -1, ContextTimeoutEnabled: true})
	defer func() { _ = client.Close() }()
	return client.ConfigGet(ctx, "dbfilename").Val()["dbfilename"]
}

// Stop kills the server, and waits up to startTimeout until it has gone.
func (s *Server) Stop() {
	_ = s.lifeline.Close()
	select {
	case <-s.exited:
	case <-time.After(startTimeout):
	}
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxLogBytes):]
	return len(p), nil
}
