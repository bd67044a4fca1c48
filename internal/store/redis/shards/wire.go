package shards

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

const (
	// staleAfter is the idle time after which a connection is tried before a write is risked on it.
	staleAfter = time.Second
	// ownReplyBytes bounds the replies to a wire's own commands.
	ownReplyBytes = 64 << 10
)

var (
	multi      = resp.NewRequest("MULTI").Raw
	exec       = resp.NewRequest("EXEC").Raw
	watchFence = resp.NewRequest("WATCH", fenceKey).Raw
	readMarker = resp.NewRequest("HMGET", markerKey, "incarnation", "id", "epoch").Raw

	replyTooLarge = resp.Error("ERR the command has run, but the replies to a pipeline may have at most %d MiB from one shard", maxReplyBytes>>20)
)

// wire is one connection of a link. It fences commands that know nothing of epochs.
//
// Reads are followed by a read of the marker, and count only if that allows them. Writes go
// in a transaction. The fence has been watched since before the marker was last read, and
// whatever raises the epoch or empties the shard touches it, which aborts the transaction.
type wire struct {
	*link
	conn net.Conn
	in   *resp.Reader
	out  *bufio.Writer
	used time.Time

	ours    []byte // how the marker's reply begins on a trusted server
	trusted bool
	seen    int64 // the shard's epoch
}

// exchange gives each call its outcome, unless it fails or finds that the shard has seen a later epoch.
func (w *wire) exchange(l *topology.Layout, calls []*Call, now time.Time) (fenced bool, err error) {
	defer func() {
		if err != nil {
			w.hangUp()
		}
	}()
	deadline := now.Add(w.options.Timeout)
	if w.conn != nil && (w.conn.SetDeadline(deadline) != nil || now.Sub(w.used) > staleAfter && w.arm() != nil) {
		w.hangUp()
	}
	if w.used = now; w.conn == nil {
		err = w.connect(deadline)
	}
	if err == nil && w.cluster != nil {
		return false, w.direct(calls)
	}
	// A full shard refuses to queue anything, so reads and deletes must then go on their own.
	for full := false; err == nil && len(calls) > 0; calls = slices.DeleteFunc(calls, (*Call).done) {
		reads := slices.IndexFunc(calls, func(c *Call) bool { return c.Effect != Reads })
		switch {
		case !w.trusted || w.seen < l.Epoch:
			err = w.greet(l)
		case w.seen > l.Epoch:
			return true, nil
		case reads < 0:
			err = w.read(l, calls)
		case !full:
			full, err = w.transact(calls, true)
		case reads > 0:
			err = w.read(l, calls[:reads])
		case calls[0].Effect == Deletes:
			err = w.delete(l, calls[0])
		default:
			_, err = w.transact(calls[:1], false)
		}
	}
	return false, err
}

func (w *wire) hangUp() {
	if w.conn != nil {
		_ = w.conn.Close()
	}
	w.conn, w.trusted = nil, false
}

func (w *wire) connect(deadline time.Time) (err error) {
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	if w.conn, err = w.options.dial(ctx, "tcp", w.addr); err != nil {
		return err
	}
	w.in, w.out = resp.NewReader(w.conn), bufio.NewWriterSize(w.conn, 32<<10)
	w.ours = resp.Bulk(resp.Bulk(resp.Array(nil, 3), w.key.incarnation), w.key.identity())
	hello := []string{"HELLO", strconv.Itoa(int(w.version))}
	if w.options.Password != "" {
		hello = append(hello, "AUTH", cmp.Or(w.options.Username, "default"), w.options.Password)
	}
	// Where MULTI is forbidden, what follows it would run with no fence.
	if err = errors.Join(w.conn.SetDeadline(deadline), w.send(resp.NewRequest(hello...).Raw, multi, exec)); err != nil {
		return err
	}
	if err = w.expect(3); err == nil && w.cluster != nil {
		err = w.vet(ctx)
	}
	return err
}

func (w *wire) send(requests ...[]byte) error {
	for _, r := range requests {
		_, _ = w.out.Write(r) // Flush reports it
	}
	return w.out.Flush()
}

// own reads the reply to one of the wire's own commands. An error reply is its error.
func (w *wire) own() ([]byte, error) {
	reply, err := w.in.Reply(nil, ownReplyBytes)
	switch {
	case bytes.HasPrefix(reply, []byte("-UNTRUSTED")):
		err = ErrUntrusted
	case err == nil && reply[0] == '-':
		err = errors.New(string(bytes.TrimSpace(reply[1:])))
	}
	return reply, err
}

func (w *wire) expect(replies int) (err error) {
	for ; replies > 0 && err == nil; replies-- {
		_, err = w.own()
	}
	return err
}

func (w *wire) eval(source string, l *topology.Layout, keys []string) []byte {
	return resp.NewRequest(slices.Concat(
		[]string{"EVAL", source, strconv.Itoa(1 + len(keys)), markerKey}, keys, []string{l.Incarnation, w.key.identity(), strconv.FormatInt(l.Epoch, 10)})...).Raw
}

// greet also stamps the shard. Otherwise: a key's target is forced out; it is written at
// its source again; a Pull under the old ring takes it away.
func (w *wire) greet(l *topology.Layout) error {
	if err := w.send(w.eval(script.Greet.Text, l, nil), watchFence, readMarker); err != nil {
		return err
	}
	return w.learn(2)
}

func (w *wire) arm() error {
	if w.cluster != nil {
		return w.vet(context.Background())
	}
	if err := w.send(watchFence, readMarker); err != nil {
		return err
	}
	return w.learn(1)
}

// learn reads the marker's reply, which follows some others.
func (w *wire) learn(others int) error {
	if err := w.expect(others); err != nil {
		return err
	}
	reply, err := w.own()
	rest, ours := bytes.CutPrefix(reply, w.ours)
	_, epoch, _ := bytes.Cut(rest, []byte("\n"))
	w.seen, w.trusted = resp.Number(bytes.TrimSpace(epoch))
	w.trusted = w.trusted && ours
	return err
}

func (w *wire) write(calls []*Call) {
	for _, c := range calls {
		_, _ = w.out.Write(c.Request)
	}
}

func (w *wire) read(l *topology.Layout, calls []*Call) error {
	w.write(calls)
	err := w.send(readMarker)
	if err == nil {
		err = w.collect(calls)
	}
	if err == nil {
		err = w.learn(0)
	}
	if err != nil || !w.trusted || w.seen > l.Epoch {
		for _, c := range calls {
			c.Reply = nil
		}
	}
	return err
}

func (w *wire) collect(calls []*Call) error {
	for _, c := range calls {
		var reply []byte
		for range c.Count {
			switch more, err := w.in.Reply(reply, c.job.room); {
			case errors.Is(err, resp.ErrTooLarge):
				reply = append(reply, replyTooLarge...)
			case err != nil:
				return err
			default:
				reply = more
			}
		}
		c.Reply, c.job.room = reply, c.job.room-len(reply)
	}
	return nil
}

// transact runs calls as one transaction. If that is aborted, those that are not to blame
// are left to be sent again. So are those that met a full shard, if forgiving.
func (w *wire) transact(calls []*Call, forgiving bool) (full bool, err error) {
	_, _ = w.out.Write(multi)
	w.write(calls)
	refuse := func(c *Call, line []byte) {
		if forgiving && bytes.Contains(line, []byte("OOM command")) {
			full = true
		} else {
			c.refuse(line)
		}
	}
	if err = w.send(exec, watchFence, readMarker); err == nil {
		err = w.outcome(calls, refuse)
	}
	if err != nil {
		w.doubt(calls, err)
		return false, err
	}
	return full, w.learn(1)
}

func (w *wire) outcome(calls []*Call, refuse func(*Call, []byte)) error {
	if err := w.expect(1); err != nil {
		return err
	}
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
	switch line, err := w.in.Head(); {
	case err != nil || blamed || string(line) == "_" || string(line) == "*-1":
		return err
	case line[0] == '-':
		for _, c := range calls {
			refuse(c, line)
		}
		return nil
	}
	return w.collect(calls)
}

func (w *wire) doubt(calls []*Call, cause error) {
	for _, c := range calls {
		if c.Reply == nil && c.Effect != Reads {
			c.Err = fmt.Errorf("%w: shard %s: %w", ErrInDoubt, w.key.Node, cause)
		}
	}
}

func (w *wire) delete(l *topology.Layout, c *Call) error {
	err := w.send(w.eval(script.Remove.Text, l, c.Keys))
	var reply []byte
	if err == nil {
		reply, err = w.in.Reply(nil, ownReplyBytes)
	}
	switch {
	case err != nil:
		w.doubt([]*Call{c}, err)
	case bytes.HasPrefix(reply, []byte("-FENCED")), bytes.HasPrefix(reply, []byte("-UNTRUSTED")):
		w.trusted = false // a greeting finds out which
	default:
		c.Reply = reply
	}
	return err
}
