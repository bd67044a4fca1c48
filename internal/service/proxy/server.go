// Package proxy serves Redis clients. A key that a family matches is read through package reader, as in an
// application that links pkg/cache. Any other is a plain key, and its commands are forwarded to its shard.
//
// Read session.go first: it takes each command from the wire. route.go turns the command into pieces of a batch, and
// execute.go runs the batch and sends its replies. The packages below this one have the table of commands (command),
// the batch and the making of its replies (batch), clients' scripts (script), and the writing to a client (outbox).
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
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/outbox"
	"github.com/stokercache/stoker/internal/service/proxy/script"
)

// shutdownGrace is how long commands that have been read may take once the proxy is told to stop.
const shutdownGrace = 3 * time.Second

var tooManyClients = resp.Error("ERR max number of clients reached")

// Options is a Server's settings.
type Options struct {
	Password   string // empty for none
	MaxClients int
	Version    string       // Stoker's, for INFO
	Program    hint.Program // the one that errors name
}

// Server is one proxy.
type Server struct {
	options Options
	reader  *reader.Client
	log     *slog.Logger
	scripts *script.Store
	started time.Time

	// Clients is the open connections. The others count since the start.
	Clients, Accepted, Rejected, Commands, Errors atomic.Int64
}

// New returns a Server that reads through client.
func New(client *reader.Client, options Options, log *slog.Logger) *Server {
	return &Server{options: options, reader: client, log: log, scripts: script.NewStore(), started: time.Now()}
}

// Serve answers the clients of listener until ctx ends. It then finishes the commands that it has read.
func (srv *Server) Serve(ctx context.Context, listener net.Listener) {
	// Commands run under work, which outlives ctx by up to shutdownGrace.
	work, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	stopWatching := context.AfterFunc(ctx, func() { _ = listener.Close() })
	defer stopWatching()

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
			go outbox.TurnAway(conn, tooManyClients)
			continue
		}
		srv.Clients.Add(1)
		sessions.Go(func() {
			defer srv.Clients.Add(-1)
			newSession(work, ctx, srv, socket.Wrap(conn)).run()
		})
	}

	grace := time.AfterFunc(shutdownGrace, abandon)
	defer grace.Stop()
	sessions.Wait()
}
