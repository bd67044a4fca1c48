package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/outbox"
	"github.com/stokercache/stoker/internal/service/proxy/tracker"
)

// authTime is how long a client may take to give the password.
const authTime = 10 * time.Second

// A client that has not given the password is a stranger, and can make the proxy hold very little memory.
var (
	clientLimits   = resp.Limits{Args: 1 << 20, Bytes: 32 << 20}
	strangerLimits = resp.Limits{Args: 10, Bytes: 16 << 10}
)

var okReply = []byte(resp.OK)

// session is one client's connection, and is used by one goroutine. It gathers the commands that have arrived into
// a batch, and runs that before it reads on.
type session struct {
	*Server
	ctx     context.Context // its commands run under this
	serving context.Context // ends when no more are to be read
	conn    net.Conn
	out     *outbox.Outbox

	batch      batch.Batch
	batchState *deployment.State // see state
	reads      readDeadline

	id        int64
	version   resp.Version
	name      string
	connected time.Time
	user      *rights.User // nil until it has logged in
	database  topology.Database
	closing   bool // no more commands are to be read

	tx           *transaction // nil outside MULTI
	watch        watch
	replaying    *replay // nil outside EXEC
	transactions int     // numbers them

	tracking *tracker.Client // nil unless it caches on its side
	opted    bool            // CLIENT CACHING holds
}

func newSession(ctx, serving context.Context, srv *Server, conn net.Conn) *session {
	return &session{
		Server:    srv,
		ctx:       ctx,
		serving:   serving,
		conn:      conn,
		out:       outbox.New(conn),
		batch:     batch.New(),
		id:        srv.Accepted.Add(1),
		version:   2,
		connected: time.Now(),
		user:      srv.options.Users.Anonymous(),
	}
}

// run serves the client until it leaves or the proxy stops, and then hangs up.
func (s *session) run() {
	defer s.reads.release()
	_ = s.conn.SetDeadline(time.Now().Add(authTime))

	// A shutdown first ends the wait for input, and after its grace the connection.
	keepReading := context.AfterFunc(s.serving, func() { _ = s.conn.SetReadDeadline(time.Now()) })
	defer keepReading()
	keepOpen := context.AfterFunc(s.ctx, func() { _ = s.conn.Close() })
	defer keepOpen()
	defer s.out.Close()
	defer s.stopTracking()
	defer s.endWatch()

	if secure, ok := s.conn.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil {
			s.refuseHandshake(secure, err)
			return
		}
	}
	if s.user != nil {
		s.admit(s.user)
	}
	s.readCommands()
	s.runBatch()
}

// refuseHandshake hangs up after a failed TLS handshake. A client that spoke no TLS at all is told why, in RESP.
func (s *session) refuseHandshake(secure *tls.Conn, err error) {
	s.log.Debug("a client's TLS handshake has failed", "client", s.conn.RemoteAddr().String(), "error", err)
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		_, _ = plain.Conn.Write(resp.Error("ERR this port takes only TLS"))
	}
	outbox.HangUp(secure.NetConn())
}

// admit lifts the bounds on a stranger.
func (s *session) admit(user *rights.User) {
	s.user = user
	_ = s.conn.SetReadDeadline(time.Time{})
}

// readCommands handles commands until the input ends, cannot be read, or is not wanted any more.
func (s *session) readCommands() {
	in := resp.NewReader(s)
	for !s.closing {
		limits := clientLimits
		if s.user == nil {
			limits = strangerLimits
		}
		request, err := in.Request(limits)
		if refusal, ok := errors.AsType[resp.ProtocolError](err); ok {
			s.answer(resp.Error("ERR %v", refusal))
		}
		if err != nil {
			return
		}

		s.handle(request)
		if s.batch.Full() {
			s.runBatch()
		}
	}
}

// Read is how the parser gets input. It asks only when it has used up what has arrived, so that is when the batch
// runs: a pipeline makes one batch, a single command waits for nothing, and no timer is needed.
func (s *session) Read(p []byte) (int, error) {
	s.runBatch()
	if s.closing || s.serving.Err() != nil {
		return 0, net.ErrClosed
	}
	return s.conn.Read(p)
}

// handle adds one command to the batch, with its reply or with the work that will give it.
func (s *session) handle(request resp.Request) {
	name := request.Args[0]
	cmd := command.LookUp(name)
	switch {
	case cmd == nil && command.Is(name, "post", "host:"):
		// A web page can make a browser send commands here in the body of a request.
		s.closing = true
	case s.user == nil && (cmd == nil || !cmd.NeedsNoPassword()):
		s.answer(resp.Error("NOAUTH Authentication required."))
	case cmd == nil:
		s.refuse(command.Unknown(name))
	case !cmd.Accepts(len(request.Args)):
		s.refuse(command.WrongArity(cmd.Name))
	case s.tx != nil && !cmd.SkipsQueue():
		s.queue(cmd, request)
	default:
		s.dispatch(cmd, request)
	}

	if s.opted && s.tx == nil && (cmd == nil || cmd.Name != "client") {
		s.opted = false
	}
}

// dispatch is handle for a command that is to run now.
func (s *session) dispatch(cmd *command.Command, request resp.Request) {
	if !cmd.Local {
		s.route(cmd, request)
		return
	}
	handler := s.handlers[cmd.Name]
	if reply := handler(s, request.Args); reply != nil {
		s.answer(reply)
	}
}

// answer adds a reply to the batch, behind those of the earlier commands.
func (s *session) answer(reply []byte) { s.batch.AddReply(reply) }

// refuse answers with an error that also dooms the transaction, if there is one.
func (s *session) refuse(reply []byte) {
	s.answer(reply)
	if s.tx != nil {
		s.tx.doom()
	}
}
