// Package proxy serves Redis clients. A key that a family matches is read through package reader, as in an
// application that links pkg/cache. Any other is a plain key, and its commands are forwarded to its shard.
//
// Read session.go first: it takes each command from the wire. route.go turns the command into pieces of a batch, and
// execute.go runs the batch and sends its replies. transaction.go has MULTI and WATCH. The packages below this one are:
//
//	command     the table of commands, and where their keys are
//	plan        how a command is to run, or why it may not
//	batch       the commands that have yet to be answered, and the making of their replies
//	across      commands whose keys lie on several shards
//	familykeys  commands that change a family's key
//	keyspace    SCAN, FLUSHDB and their like
//	script      clients' scripts
//	tracker     client-side caching
//	about       INFO, CONFIG and COMMAND
//	outbox      the writing to a client
package proxy

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/socket"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/about"
	"github.com/stokercache/stoker/internal/service/proxy/outbox"
	"github.com/stokercache/stoker/internal/service/proxy/script"
	"github.com/stokercache/stoker/internal/service/proxy/tracker"
)

// shutdownGrace is how long commands that have been read may take once the proxy is told to stop.
const shutdownGrace = 3 * time.Second

var tooManyClients = resp.Error("ERR max number of clients reached")

// Options is a Server's settings.
type Options struct {
	Users      rights.Users
	MaxClients int
	Version    string       // Stoker's, for INFO
	Program    hint.Program // the one that errors name
}

// walksAtOnce bounds the KEYS and DBSIZE that run together.
const walksAtOnce = 4

// Server is one proxy.
type Server struct {
	about.Counters

	options  Options
	reader   *reader.Client
	log      *slog.Logger
	handlers map[string]localHandler
	scripts  *script.Store
	tracker  *tracker.Tracker
	reporter *about.Reporter
	walks    *semaphore.Weighted
}

// New returns a Server that reads through client.
func New(client *reader.Client, options Options, log *slog.Logger) *Server {
	srv := &Server{options: options, reader: client, log: log, handlers: localHandlers(), walks: semaphore.NewWeighted(walksAtOnce)}
	srv.scripts = script.NewStore(client.Fleet().Shelf)
	srv.tracker = tracker.New(client, &srv.Tracking, log)
	srv.reporter = &about.Reporter{
		Reader: client, Counters: &srv.Counters, Version: options.Version, MaxClients: options.MaxClients, Started: time.Now(),
	}
	return srv
}

// Serve answers the clients of listeners until ctx ends. It then finishes the commands that it has read.
func (srv *Server) Serve(ctx context.Context, listeners ...net.Listener) {
	// Commands run under work, which outlives ctx by up to shutdownGrace.
	work, abandon := context.WithCancel(context.WithoutCancel(ctx))
	var tracking, accepting, sessions sync.WaitGroup
	tracking.Go(func() { srv.tracker.Run(work) })
	for _, listener := range listeners {
		accepting.Go(func() { srv.accept(work, ctx, listener, &sessions) })
	}
	accepting.Wait()

	grace := time.AfterFunc(shutdownGrace, abandon)
	defer grace.Stop()
	sessions.Wait()
	abandon()
	tracking.Wait()
}

// accept starts a session for each client of listener, until ctx ends.
func (srv *Server) accept(work, ctx context.Context, listener net.Listener, sessions *sync.WaitGroup) {
	stopWatching := context.AfterFunc(ctx, func() { _ = listener.Close() })
	defer stopWatching()

	backoff := loop.Backoff{Log: srv.log, Task: "accept a client"}
	for {
		conn, err := listener.Accept()
		if err != nil {
			if backoff.Failed(ctx, err) {
				continue
			}
			return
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
}
