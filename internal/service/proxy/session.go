package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

// authTime is how long a client may take to give the password.
const authTime = 10 * time.Second

var (
	limits         = resp.Limits{Args: 1 << 20, Bytes: 32 << 20}
	strangerLimits = resp.Limits{Args: 10, Bytes: 16 << 10}
)

// session is one client's connection. It gathers the commands that have arrived into a
// batch, and runs that before it reads on.
type session struct {
	*Server
	ctx       context.Context // of its commands
	serving   context.Context // ends when no more are to be read
	conn      net.Conn
	out       *outbox
	batch     batch
	batchSize int
	reads     struct {
		ctx   context.Context
		end   context.CancelFunc
		began time.Time
	}

	id        int64
	version   resp.Version
	name      string
	connected time.Time
	trusted   bool
	tx        *transaction // nil outside MULTI
	closing   bool
}

func newSession(ctx context.Context, srv *Server, conn net.Conn) *session {
	return &session{
		Server: srv, ctx: ctx, conn: conn, out: newOutbox(conn), connected: time.Now(),
		id: srv.Accepted.Add(1), batchSize: firstBatch, version: 2, trusted: srv.options.Password == "",
	}
}

func (s *session) run(serving context.Context) {
	s.serving, s.reads.end = serving, func() {}
	defer func() { s.reads.end() }()
	_ = s.conn.SetDeadline(time.Now().Add(authTime))
	defer context.AfterFunc(serving, func() { _ = s.conn.SetReadDeadline(time.Now()) })()
	defer context.AfterFunc(s.ctx, func() { _ = s.conn.Close() })()
	defer s.out.close()
	if secure, ok := s.conn.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil {
			s.log.Debug("a client's TLS handshake has failed", "client", s.conn.RemoteAddr().String(), "error", err)
			if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
				_, _ = plain.Conn.Write(resp.Error("ERR this port takes only TLS"))
			}
			linger(secure.NetConn())
			return
		}
	}
	if s.trusted {
		s.trust()
	}
	for in := resp.NewReader(s); !s.closing; {
		bounds := limits
		if !s.trusted {
			bounds = strangerLimits
		}
		request, err := in.Request(bounds)
		if refusal, ok := errors.AsType[resp.ProtocolError](err); ok {
			s.answer(resp.Error("ERR %v", refusal))
		}
		if err != nil {
			break
		}
		if s.handle(request); s.batch.full(s.batchSize) {
			s.flush()
		}
	}
	s.flush()
}

// Read is how the parser gets input. All that has arrived is answered first.
func (s *session) Read(p []byte) (int, error) {
	if s.flush(); s.closing || s.serving.Err() != nil {
		return 0, net.ErrClosed
	}
	return s.conn.Read(p)
}

func (s *session) trust() {
	s.trusted = true
	_ = s.conn.SetReadDeadline(time.Time{})
}

func (s *session) handle(r resp.Request) {
	c := lookUp(r.Args[0])
	switch {
	case c == nil && is(r.Args[0], "post", "host:"):
		// A web page can make a browser send commands here in the body of a request.
		s.closing = true
	case !s.trusted && (c == nil || c.name != "auth" && c.name != "hello" && c.name != "quit"):
		s.answer(resp.Error("NOAUTH Authentication required."))
	case c == nil:
		s.refuse(resp.Error("ERR unknown command '%.64s': Stoker's proxy does not serve it, and COMMAND LIST names those that it does", r.Args[0]))
	case !c.accepts(len(r.Args)):
		s.refuse(wrongArity(c.name))
	case s.tx != nil && c.name != "exec" && c.name != "discard" && c.name != "multi" && c.name != "reset" && c.name != "quit":
		s.queue(c, r)
	case c.local != nil:
		if reply := c.local(s, r.Args); reply != nil {
			s.answer(reply)
		}
	default:
		s.route(c, r)
	}
}

// refuse answers with an error that also dooms the transaction, if there is one.
func (s *session) refuse(reply []byte) {
	if s.answer(reply); s.tx != nil {
		s.tx.doom()
	}
}

func wrongArity(name string) []byte {
	return resp.Error("ERR wrong number of arguments for '%s' command", name)
}

func failure(err error) []byte { return resp.Error("ERR %.500s", err.Error()) }
