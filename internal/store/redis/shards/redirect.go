package shards

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
)

const maxRedirects = 5

var (
	asking    = resp.NewRequest("ASKING").Raw
	readAbout = resp.NewRequest("INFO", "server", "replication").Raw
)

// forward is Forward for a cluster, which moves keys by itself. go-redis would send a write again after a lost reply.
func (c *cluster) forward(ctx context.Context, l *topology.Layout, resp3 bool, calls []*Call) (wait func()) {
	send := func() func() {
		known := map[int]string{} // so that the calls for one key stay in order while the map of slots changes
		return dispatch(l, c.options.Timeout, calls, func(call *Call) string {
			slot := Slot(call.key())
			if call.redirect != "" {
				return call.redirect
			} else if known[slot] == "" {
				if master, err := c.any.MasterForKey(ctx, call.key()); err == nil {
					known[slot] = master.Options().Addr
				}
			}
			return known[slot]
		}, func(addr string) (*link, error) { return c.link(addr, resp3) })
	}
	sent := send()
	return func() {
		for try := 0; ; try++ {
			sent()
			if slices.ContainsFunc(calls, func(call *Call) bool { return call.Err != nil || bytes.HasPrefix(call.Reply, []byte("-MOVED ")) }) {
				c.any.ReloadState(ctx)
			}
			if calls = slices.DeleteFunc(calls, func(call *Call) bool { return !call.redirected() }); len(calls) == 0 {
				return
			}
			if try == maxRedirects {
				for _, call := range calls {
					call.Err = explain(c.key.Node, ErrUnavailable)
				}
				return
			}
			sent = send()
		}
	}
}

// redirected reports whether the reply names another node, and if so takes that up in its place.
func (c *Call) redirected() bool {
	if !c.Refused && c.Effect == Writes || !bytes.HasPrefix(c.Reply, []byte("-MOVED ")) && !bytes.HasPrefix(c.Reply, []byte("-ASK ")) {
		return false // a script can return any error, but only from within its transaction
	}
	words := strings.Fields(string(c.Reply))
	c.redirect, c.asking, c.Reply, c.Refused = words[len(words)-1], words[0] == "-ASK", nil, false
	return true
}

func (c *cluster) link(addr string, resp3 bool) (*link, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if addr == "" || c.closed {
		return nil, explain(c.key.Node, ErrUnavailable)
	}
	if c.links[addr] == nil {
		c.links[addr] = newLinks(c.key, addr, c.options, newBreaker(func() bool { return false }), c)
	}
	return c.links[addr].of(resp3), nil
}

// vet checks that the server is a trusted master.
func (w *wire) vet(ctx context.Context) error {
	if err := w.send(readAbout); err != nil {
		return err
	}
	about, err := w.own()
	if err != nil {
		return err
	}
	return w.cluster.admits(ctx, info(about))
}

// direct sends calls to a master, each write in a transaction of its own.
func (w *wire) direct(calls []*Call) (err error) {
	for _, c := range calls {
		if c.asking {
			_, _ = w.out.Write(asking)
		}
		if c.Effect == Writes {
			_, _ = w.out.Write(slices.Concat(multi, c.Request, exec))
		} else {
			_, _ = w.out.Write(c.Request)
		}
	}
	err = w.send()
	for i, c := range calls {
		if err == nil && c.asking {
			err = w.expect(1)
		}
		if err == nil && c.Effect == Writes {
			err = w.outcome(calls[i:i+1], (*Call).refuse)
		} else if err == nil {
			err = w.collect(calls[i : i+1])
		}
	}
	if err != nil {
		w.doubt(calls, err)
	}
	return err
}
