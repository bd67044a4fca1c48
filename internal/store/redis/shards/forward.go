package shards

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Effect is what a forwarded command may do.
type Effect int

// The effects.
const (
	Reads   Effect = iota
	Writes         // anything to its keys; also any script
	Deletes        // it is a DEL or UNLINK of one key, which must work on a full shard too
)

// Call is commands on plain keys, which run together or not at all.
type Call struct {
	// Keys must have one position on the ring. With none, any shard will do.
	Keys   []string
	Effect Effect
	// Request is Count commands in RESP.
	Request []byte
	Count   int

	// Reply is Count replies. If Refused is set, it is one error and nothing has run.
	Reply   []byte
	Refused bool
	// Err is set if there is no Reply. Unless it is ErrInDoubt, nothing has changed and the call can be made again.
	Err error

	job *job
	// In a cluster: where it has been sent on to, and whether that is by ASK.
	redirect string
	asking   bool
}

func (c *Call) done() bool { return c.Reply != nil || c.Err != nil }

// refuse gives c the error that kept it from running, unless it has one.
func (c *Call) refuse(line []byte) {
	if c.Reply == nil {
		c.Reply, c.Refused = append(bytes.Clone(line), "\r\n"...), true
	}
}

func (c *Call) key() string {
	if len(c.Keys) == 0 {
		return ""
	}
	return c.Keys[0]
}

// Forward sends calls to the shards that serve their keys, in RESP2 or RESP3. Each shard runs
// its own in order, and only while it has seen no later epoch than l's. Forward returns
// once they are on their way, and wait once each has its Reply or Err: within twice the Timeout.
func (f *Fleet) Forward(ctx context.Context, l *topology.Layout, resp3 bool, calls []*Call) (wait func()) {
	var stuck map[route]error
	if l.Phase == topology.Draining {
		var keys []string
		for _, c := range calls {
			keys = append(keys, c.Keys...)
		}
		stuck = f.pullAll(ctx, l, keys)
	}
	var sending []*Call
	for _, c := range calls {
		if c.Reply, c.Refused, c.Err, c.redirect, c.asking = nil, false, nil, "", false; stuck != nil {
			c.Err = stuck[route{l.Holder(topology.Source, c.key()), l.Holder(topology.Target, c.key())}]
		}
		if _, refused := errors.AsType[redis.Error](c.Err); c.Effect == Deletes && (refused || errors.Is(c.Err, ErrFull)) {
			f.dropUnmoved(ctx, l, c)
		}
		if !c.done() {
			sending = append(sending, c)
		}
	}
	if len(l.Target.Addrs) == 1 {
		if s, err := f.shard(l, l.Holder(topology.Target, "")); err == nil && s.cluster != nil {
			return s.cluster.forward(ctx, l, resp3, sending)
		}
	}
	return dispatch(l, f.options.Timeout, sending, func(c *Call) topology.Node { return l.Holder(l.Serving(), c.key()) }, func(n topology.Node) (*link, error) {
		s, err := f.shard(l, n)
		if err != nil {
			return nil, explain(n, err)
		}
		return s.links.of(resp3), nil
	})
}

// dispatch makes a job of the calls for each place, and hands it to that place's link.
func dispatch[P comparable](l *topology.Layout, timeout time.Duration, calls []*Call, place func(*Call) P, linkTo func(P) (*link, error)) (wait func()) {
	var pending sync.WaitGroup
	jobs, deadline := map[P]*job{}, time.Now().Add(timeout)
	for _, c := range calls {
		p := place(c)
		if c.job = jobs[p]; c.job == nil {
			c.job = &job{layout: l, deadline: deadline, room: maxReplyBytes, pending: &pending}
			jobs[p] = c.job
		}
		c.job.calls = append(c.job.calls, c)
	}
	pending.Add(len(jobs))
	for p, j := range jobs {
		if k, err := linkTo(p); err != nil {
			j.finish(err)
		} else {
			k.submit(j)
		}
	}
	return pending.Wait
}
