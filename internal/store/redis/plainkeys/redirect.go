package plainkeys

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// maxRedirects bounds how often a call is sent on to another master.
const maxRedirects = 5

var (
	asking   = resp.NewRequest("ASKING").Raw
	readInfo = resp.NewRequest("INFO", "server", "replication").Raw
)

// forwardToCluster is Forward for a cluster. That moves keys by itself, so it needs no fence, but it redirects calls.
func (s *shardLinks) forwardToCluster(ctx context.Context, layout *topology.Layout, resp3 bool, calls []*Call) (wait func()) {
	awaitReplies := s.dispatchToMasters(ctx, layout, resp3, calls)
	return func() {
		for redirects := 0; ; redirects++ {
			awaitReplies()
			if slices.ContainsFunc(calls, (*Call).suggestsOldSlots) {
				s.shard.Cluster.ReloadSlots(ctx)
			}

			calls = slices.DeleteFunc(calls, func(c *Call) bool { return !c.wasRedirected() })
			if len(calls) == 0 {
				return
			}
			for _, c := range calls {
				c.takeUpRedirect()
			}
			if redirects == maxRedirects {
				break
			}
			awaitReplies = s.dispatchToMasters(ctx, layout, resp3, calls)
		}
		for _, c := range calls {
			c.Err = shardconn.Explain(s.shard.Node, shardconn.ErrUnavailable)
		}
	}
}

func (s *shardLinks) dispatchToMasters(ctx context.Context, layout *topology.Layout, resp3 bool, calls []*Call) (wait func()) {
	// Each hash slot is looked up once, so that the calls for one key stay in order while the map of slots changes.
	masterOfSlot := map[int]string{}
	masterOf := func(c *Call) string {
		if c.redirect != "" {
			return c.redirect
		}
		slot := cluster.Slot(c.key())
		if masterOfSlot[slot] == "" {
			masterOfSlot[slot] = s.shard.Cluster.Route(ctx, c.key())
		}
		return masterOfSlot[slot]
	}
	linkTo := func(addr string) (*link, error) { return s.linkToMaster(addr, resp3) }
	return dispatch(layout, s.options.Timeout, calls, masterOf, linkTo)
}

// linkToMaster gives each master a breaker of its own.
func (s *shardLinks) linkToMaster(addr string, resp3 bool) (*link, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if addr == "" || s.closed {
		return nil, shardconn.Explain(s.shard.Node, shardconn.ErrUnavailable)
	}
	if _, known := s.masters[addr]; !known {
		s.masters[addr] = s.newPair(addr, shardconn.NewBreaker(func() bool { return false }))
	}
	return s.masters[addr].of(resp3), nil
}

// suggestsOldSlots reports whether c's outcome may come from an outdated map of hash slots.
func (c *Call) suggestsOldSlots() bool {
	return c.Err != nil || bytes.HasPrefix(c.Reply, []byte("-MOVED "))
}

// wasRedirected reports whether c has not run, and its reply names another master.
func (c *Call) wasRedirected() bool {
	if c.Effect == Writes && !c.Refused {
		return false // its transaction has run, and a script can return any error
	}
	return isRedirection(c.Reply)
}

func isRedirection(reply []byte) bool {
	return bytes.HasPrefix(reply, []byte("-MOVED ")) || bytes.HasPrefix(reply, []byte("-ASK "))
}

// takeUpRedirect readies c to be sent to the master that its reply names.
func (c *Call) takeUpRedirect() {
	words := strings.Fields(string(c.Reply))
	c.redirect = words[len(words)-1]
	c.asking = words[0] == "-ASK"
	c.Reply = nil
	c.Refused = false
}

// checkMaster returns ErrUntrusted unless the server is a trusted master.
func (w *wire) checkMaster(ctx context.Context) error {
	if err := w.send(readInfo); err != nil {
		return err
	}
	about, err := w.ownReply()
	if err != nil {
		return err
	}
	return w.link.shard.Cluster.CheckMaster(ctx, trust.Info(about))
}

// sendToMaster puts each write in a transaction of its own, since calls may lie in different hash slots.
func (w *wire) sendToMaster(calls []*Call) error {
	for _, c := range calls {
		if c.asking {
			w.write(asking)
		}
		if c.Effect == Writes {
			w.write(slices.Concat(multi, c.Request, exec))
		} else {
			w.write(c.Request)
		}
	}
	if err := w.send(); err != nil {
		w.leaveInDoubt(calls, err)
		return err
	}

	for i := range calls {
		if err := w.readFromMaster(calls[i : i+1]); err != nil {
			w.leaveInDoubt(calls, err)
			return err
		}
	}
	return nil
}

// readFromMaster reads what sendToMaster has asked for one call.
func (w *wire) readFromMaster(one []*Call) error {
	if one[0].asking {
		if err := w.skipReplies(1); err != nil {
			return err
		}
	}
	if one[0].Effect == Writes {
		return w.readTransaction(one, (*Call).refuse)
	}
	return w.readReplies(one)
}
