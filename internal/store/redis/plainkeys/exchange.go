package plainkeys

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

var (
	watchFence = resp.NewRequest("WATCH", script.FenceKey).Raw
	readMarker = resp.NewRequest("HMGET", script.MarkerKey, "incarnation", "id", "epoch").Raw
)

// exchange gives each call its outcome, unless it fails or finds that the shard has seen a later epoch.
func (w *wire) exchange(layout *topology.Layout, calls []*Call, now time.Time) (fenced bool, err error) {
	defer func() {
		if err != nil {
			w.hangUp() // replies may still be on their way
		}
	}()
	if err := w.ready(now); err != nil {
		return false, err
	}
	if w.link.shard.Cluster != nil {
		return false, w.sendToMaster(calls)
	}
	return w.sendFenced(layout, calls)
}

// sendFenced puts commands that know nothing of epochs behind the shard's fence.
//
// Reads are followed by a read of the marker, and count only if that allows them. Writes go in a
// transaction. The wire has watched script.FenceKey since before it last read the marker, and whatever
// raises the fence or resets the shard touches that key, which aborts the transaction.
func (w *wire) sendFenced(layout *topology.Layout, calls []*Call) (fenced bool, err error) {
	// A full shard refuses to queue anything, so reads and deletes must then go on their own.
	full := false
	for len(calls) > 0 {
		firstWrite := slices.IndexFunc(calls, func(c *Call) bool { return c.Effect != Reads })
		switch {
		case !w.trusted || w.fence < layout.Epoch:
			err = w.greet(layout)
		case w.fence > layout.Epoch:
			return true, nil
		case firstWrite < 0:
			err = w.read(layout, calls)
		case !full:
			full, err = w.transactUnlessFull(calls)
		case firstWrite > 0:
			err = w.read(layout, calls[:firstWrite])
		case calls[0].Effect == Deletes:
			err = w.delete(layout, calls[0])
		default:
			err = w.transact(calls[:1], (*Call).refuse)
		}
		if err != nil {
			return false, err
		}
		calls = slices.DeleteFunc(calls, (*Call).done)
	}
	return false, nil
}

// greet checks the server, and stamps the shard. Without the stamp: a key's target is forced
// out; the key is written at its source again; a Pull under the old ring takes it away.
func (w *wire) greet(layout *topology.Layout) error {
	if err := w.send(w.eval(script.Greet, layout, nil), watchFence, readMarker); err != nil {
		return err
	}
	return w.learnMarker(2)
}

// watchMarker reads the marker afresh.
func (w *wire) watchMarker() error {
	if err := w.send(watchFence, readMarker); err != nil {
		return err
	}
	return w.learnMarker(1)
}

// learnMarker takes in the reply to readMarker, which comes after some other replies to the wire's own commands.
func (w *wire) learnMarker(after int) error {
	if err := w.skipReplies(after); err != nil {
		return err
	}
	reply, err := w.ownReply()
	rest, namesThisShard := bytes.CutPrefix(reply, w.trustedPrefix)
	if !namesThisShard {
		rest, namesThisShard = bytes.CutPrefix(reply, w.sealedPrefix)
	}
	_, epoch, _ := bytes.Cut(rest, []byte("\n")) // which follows its length
	fence, hasFence := resp.Number(bytes.TrimSpace(epoch))

	w.fence = fence
	w.trusted = namesThisShard && hasFence
	return err
}

// markerReplyPrefix returns the reply to readMarker, up to the epoch, from a server that is trusted as identity.
// suffix is trust.Seal or nothing.
func markerReplyPrefix(identity trust.Identity, suffix string) []byte {
	prefix := resp.Array(nil, 3)
	prefix = resp.Bulk(prefix, identity.Incarnation)
	return resp.Bulk(prefix, identity.Name()+suffix)
}

// eval returns the request that runs a script. It has the source, so the server cannot lack it.
func (w *wire) eval(code *script.Script, layout *topology.Layout, keys []string) []byte {
	command := []string{"EVAL", code.Text, strconv.Itoa(1 + len(keys)), script.MarkerKey}
	args := []string{layout.Incarnation, w.link.shard.Name(), strconv.FormatInt(layout.Epoch, 10)}
	return resp.NewRequest(slices.Concat(command, keys, args)...).Raw
}

// read sends calls that change nothing. It drops their replies unless the marker, read behind them, still allows them.
func (w *wire) read(layout *topology.Layout, calls []*Call) error {
	err := w.readWithMarker(calls)
	if err != nil || !w.trusted || w.fence > layout.Epoch {
		for _, c := range calls {
			c.Reply = nil
		}
	}
	return err
}

func (w *wire) readWithMarker(calls []*Call) error {
	w.writeCalls(calls)
	if err := w.send(readMarker); err != nil {
		return err
	}
	if err := w.readReplies(calls); err != nil {
		return err
	}
	return w.learnMarker(0)
}

// transact runs calls as one transaction. If that is aborted, those that are to blame
// are passed to refuse, and the others are left to be sent again.
func (w *wire) transact(calls []*Call, refuse func(c *Call, errorLine []byte)) error {
	w.write(multi)
	w.writeCalls(calls)
	// EXEC ends the watch, so the next one begins behind it.
	if err := w.send(exec, watchFence, readMarker); err != nil {
		w.leaveInDoubt(calls, err)
		return err
	}
	if err := w.readTransaction(calls, refuse); err != nil {
		w.leaveInDoubt(calls, err)
		return err
	}
	return w.learnMarker(1)
}

// transactUnlessFull is transact, but calls that meet a full shard are left to be sent again.
func (w *wire) transactUnlessFull(calls []*Call) (full bool, err error) {
	err = w.transact(calls, func(c *Call, errorLine []byte) {
		if bytes.Contains(errorLine, []byte("OOM command")) {
			full = true
		} else {
			c.refuse(errorLine)
		}
	})
	return full, err
}

// delete runs a DEL as the script remove, which has its own fence and runs on a full shard.
func (w *wire) delete(layout *topology.Layout, c *Call) error {
	if err := w.send(w.eval(script.Remove, layout, c.Keys)); err != nil {
		w.leaveInDoubt([]*Call{c}, err)
		return err
	}
	reply, err := w.in.Reply(nil, ownReplyBytes)
	switch {
	case err != nil:
		w.leaveInDoubt([]*Call{c}, err)
	case bytes.HasPrefix(reply, []byte("-FENCED")), bytes.HasPrefix(reply, []byte("-UNTRUSTED")):
		w.trusted = false // a greeting finds out which
	default:
		c.Reply = reply
	}
	return err
}
