package plainkeys

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

const (
	// checkAfterIdle is the idle time after which a connection is tried before a write is risked on it.
	checkAfterIdle = time.Second
	// ownReplyBytes bounds the replies to a wire's own commands.
	ownReplyBytes    = 64 << 10
	writeBufferBytes = 32 << 10
)

var (
	multi = resp.NewRequest("MULTI").Raw
	exec  = resp.NewRequest("EXEC").Raw

	replyTooLarge = resp.Error(
		"ERR the command has run, but the replies to a pipeline may have at most %d MiB from one shard", maxReplyBytes>>20)
)

// wire is one connection of a link. Only one goroutine uses it at a time.
type wire struct {
	link     *link
	conn     net.Conn // nil until it connects, and after a fault
	in       *resp.Reader
	out      *bufio.Writer
	lastUsed time.Time

	// The reply to readMarker begins with one of these on a trusted server.
	trustedPrefix, sealedPrefix []byte
	// These are what the marker said when it was last read.
	trusted bool
	fence   int64
}

// Connect returns a connection in RESP3 to a trusted server of a shard, which has accepted a first request. It has no deadline.
func Connect(
	layout *topology.Layout, s *shardpool.Shard, addr string, o shardconn.Options, first []byte,
) (net.Conn, *resp.Reader, error) {
	w := &wire{link: &link{shard: s, addr: addr, options: o, version: 3}}
	err := w.ready(time.Now())
	if err == nil && s.Cluster == nil {
		err = w.greet(layout)
	}
	if err == nil {
		err = errors.Join(w.send(first), w.skipReplies(1), w.conn.SetDeadline(time.Time{}))
	}
	if err != nil {
		w.hangUp()
	}
	return w.conn, w.in, err
}

// ready leaves w with a working connection, whose time-out runs from now.
func (w *wire) ready(now time.Time) error {
	deadline := now.Add(w.link.options.Timeout)
	if w.conn != nil {
		if err := w.reuse(now, deadline); err != nil {
			w.hangUp()
		}
	}
	w.lastUsed = now
	if w.conn != nil {
		return nil
	}
	return w.connect(deadline)
}

// reuse tries a connection that has been idle. If the server had closed it, a write would end in doubt.
func (w *wire) reuse(now, deadline time.Time) error {
	if err := w.conn.SetDeadline(deadline); err != nil {
		return err
	}
	switch {
	case now.Sub(w.lastUsed) <= checkAfterIdle:
		return nil
	case w.link.shard.Cluster != nil:
		return w.checkMaster(context.Background())
	}
	return w.watchMarker()
}

func (w *wire) connect(deadline time.Time) error {
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	conn, err := w.link.options.Dial(ctx, "tcp", w.link.addr)
	if err != nil {
		return err
	}
	w.conn = conn
	w.in = resp.NewReader(conn)
	w.out = bufio.NewWriterSize(conn, writeBufferBytes)
	w.trustedPrefix = markerReplyPrefix(w.link.shard.Identity, "")
	w.sealedPrefix = markerReplyPrefix(w.link.shard.Identity, trust.Seal)

	// The empty transaction is a test. Where MULTI is forbidden, what follows it would run with no fence.
	deadlineErr := conn.SetDeadline(deadline)
	sendErr := w.send(w.hello(), multi, exec)
	if err := errors.Join(deadlineErr, sendErr); err != nil {
		return err
	}
	if err := w.skipReplies(3); err != nil {
		return err
	}
	if w.link.shard.Cluster != nil {
		return w.checkMaster(ctx)
	}
	return nil
}

// hello returns the request that picks the protocol and logs in.
func (w *wire) hello() []byte {
	words := []string{"HELLO", strconv.Itoa(int(w.link.version))}
	if options := w.link.options; options.Password != "" {
		words = append(words, "AUTH", cmp.Or(options.Username, "default"), options.Password)
	}
	return resp.NewRequest(words...).Raw
}

func (w *wire) hangUp() {
	if w.conn != nil {
		_ = w.conn.Close()
	}
	w.conn = nil
	w.trusted = false
}

// write buffers a request. The next send reports any fault.
func (w *wire) write(request []byte) { _, _ = w.out.Write(request) }

func (w *wire) writeCalls(calls []*Call) {
	for _, c := range calls {
		w.write(c.Request)
	}
}

// send sends what has been written, and then requests.
func (w *wire) send(requests ...[]byte) error {
	for _, request := range requests {
		w.write(request)
	}
	return w.out.Flush()
}

// ownReply reads the reply to one of the wire's own commands. An error reply is its error.
func (w *wire) ownReply() ([]byte, error) {
	reply, err := w.in.Reply(nil, ownReplyBytes)
	switch {
	case bytes.HasPrefix(reply, []byte("-UNTRUSTED")):
		err = shardconn.ErrUntrusted
	case err == nil && reply[0] == '-':
		err = errors.New(string(bytes.TrimSpace(reply[1:])))
	}
	return reply, err
}

// skipReplies reads the replies to some of the wire's own commands, which need only succeed.
func (w *wire) skipReplies(count int) error {
	for range count {
		if _, err := w.ownReply(); err != nil {
			return err
		}
	}
	return nil
}

// readReplies gives each call its Reply. A reply for which the call's job has no room is replaced by an error.
func (w *wire) readReplies(calls []*Call) error {
	for _, c := range calls {
		var replies []byte
		for range c.Count {
			withNext, err := w.in.Reply(replies, c.job.room)
			switch {
			case errors.Is(err, resp.ErrTooLarge):
				replies = append(replies, replyTooLarge...)
			case err != nil:
				return err
			default:
				replies = withNext
			}
		}
		c.Reply = replies
		c.job.room -= len(replies)
	}
	return nil
}

// readTransaction reads the replies from MULTI to EXEC. If the transaction ran, each call gets its Reply.
// Otherwise the calls that are to blame are passed to refuse, and the rest are left with no outcome.
func (w *wire) readTransaction(calls []*Call, refuse func(c *Call, errorLine []byte)) error {
	if err := w.skipReplies(1); err != nil {
		return err
	}

	// Each command is either queued or refused.
	blamed := false
	for _, c := range calls {
		for range c.Count {
			line, err := w.in.Head()
			if err != nil {
				return err
			}
			if line[0] == '-' {
				refuse(c, line)
				blamed = true
			}
		}
	}

	line, err := w.in.Head()
	if err != nil {
		return err
	}
	fenceTouched := string(line) == "_" || string(line) == "*-1"
	if blamed || fenceTouched {
		return nil
	}
	if line[0] == '-' {
		for _, c := range calls {
			refuse(c, line)
		}
		return nil
	}
	return w.readReplies(calls)
}

// leaveInDoubt fails the writes that were sent and have no reply.
func (w *wire) leaveInDoubt(calls []*Call, cause error) {
	for _, c := range calls {
		if c.Reply == nil && c.Effect != Reads {
			c.Err = fmt.Errorf("%w: shard %s: %w", shardconn.ErrInDoubt, w.link.shard.Node, cause)
		}
	}
}
