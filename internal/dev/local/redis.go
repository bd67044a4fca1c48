package local

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strings"
)

// RedisReady returns a check that the server at addr has loaded its data.
func RedisReady(addr string) func(context.Context) error {
	return func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		deadline, _ := ctx.Deadline()
		_ = conn.SetDeadline(deadline)
		_, _ = conn.Write([]byte("PING\r\n")) // the read fails too
		reply, err := bufio.NewReader(conn).ReadString('\n')
		if err != nil {
			return err
		}
		if !strings.HasPrefix(reply, "+PONG") && !strings.HasPrefix(reply, "-NOAUTH") {
			return fmt.Errorf("it says %q", reply)
		}
		return nil
	}
}

// StartRedis starts an empty server that saves only when told to. args go to redis-server.
func StartRedis(ctx context.Context, args ...string) (*Server, error) {
	path, err := exec.LookPath("redis-server")
	if err != nil {
		return nil, errors.New("there is no redis-server on the PATH: run `make servers`")
	}
	return Launch(ctx, "redis", func(p *Process, addr string) error {
		p.Path = path
		p.Ready = RedisReady(addr)
		p.Args = append([]string{"--bind", "127.0.0.1", "--port", Port(addr), "--save", ""}, args...)
		return nil
	})
}
