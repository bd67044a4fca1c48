// Package proxy serves Redis clients. Family keys go through package reader, and plain keys to their shards.
package proxy

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/socket"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/resp"
)

const (
	maxKeys = family.MaxKeys
	// shutdownGrace is how long commands that have been read may take once the proxy is told to stop.
	shutdownGrace = 3 * time.Second
)

// Options is a Server's settings.
type Options struct {
	Password   string // empty for none
	MaxClients int
	Version    string
}

// Server is one proxy.
type Server struct {
	options Options
	reader  *reader.Client
	log     *slog.Logger
	scripts *scripts
	started time.Time

	// Clients is the open connections. The others count since the start.
	Clients, Accepted, Rejected, Commands, Errors atomic.Int64
}

// New returns a Server that reads through r.
func New(r *reader.Client, o Options, log *slog.Logger) *Server {
	return &Server{options: o, reader: r, log: log, scripts: newScripts(), started: time.Now()}
}

// Serve answers the clients of listener until ctx ends. It then finishes the commands that it has read.
func (srv *Server) Serve(ctx context.Context, listener net.Listener) {
	work, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var sessions sync.WaitGroup
	backoff := loop.Backoff{Log: srv.log, Task: "accept a client"}
	for {
		conn, err := listener.Accept()
		if err != nil {
			if backoff.Failed(ctx, err) {
				continue
			}
			break
		}
		backoff.Succeeded()
		if srv.Clients.Load() >= int64(srv.options.MaxClients) {
			srv.Rejected.Add(1)
			go turnAway(conn)
			continue
		}
		srv.Clients.Add(1)
		sessions.Go(func() {
			defer srv.Clients.Add(-1)
			newSession(work, srv, socket.Wrap(conn)).run(ctx)
		})
	}
	defer time.AfterFunc(shutdownGrace, abandon).Stop()
	sessions.Wait()
}

func turnAway(conn net.Conn) {
	_ = conn.SetDeadline(time.Now().Add(lingerTime))
	_, _ = conn.Write(resp.Error("ERR max number of clients reached"))
	linger(conn)
}
