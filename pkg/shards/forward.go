package shards

import (
	"context"
	"sync"
	"time"
)

// Effect is what a forwarded command may do.
type Effect int

// The effects.
const (
	Reads   Effect = iota
	Writes         // anything to its keys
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
}

func (c *Call) done() bool { return c.Reply != nil || c.Err != nil }

func (c *Call) key() string {
	if len(c.Keys) == 0 {
		return ""
	}
	return c.Keys[0]
}

// Forward sends calls to the shards that serve their keys, in RESP2 or RESP3. Each shard runs
// its own in order, and only while it has seen no later epoch than l's. Forward returns
// once they are on their way, and wait once each has its Reply or Err: within twice the Timeout.
func (f *Fleet) Forward(ctx context.Context, l *Layout, resp3 bool, calls []*Call) (wait func()) {
	var stuck map[route]error
	if l.Phase == Draining {
		var keys []string
		for _, c := range calls {
			keys = append(keys, c.Keys...)
		}
		stuck = f.pullAll(ctx, l, keys)
	}
	var pending sync.WaitGroup
	jobs, deadline := map[Node]*job{}, time.Now().Add(f.options.Timeout)
	for _, c := range calls {
		n := l.Holder(l.Serving(), c.key())
		if c.Reply, c.Refused, c.Err = nil, false, nil; stuck != nil {
			if c.Err = stuck[route{l.Holder(Source, c.key()), n}]; c.Err != nil {
				continue
			}
		}
		if c.job = jobs[n]; c.job == nil {
			c.job = &job{layout: l, deadline: deadline, room: maxReplyBytes, pending: &pending}
			jobs[n] = c.job
		}
		c.job.calls = append(c.job.calls, c)
	}
	pending.Add(len(jobs))
	for n, j := range jobs {
		switch s, err := f.shard(l, n); {
		case err != nil:
			j.finish(explain(n, err))
		case resp3:
			s.links[1].submit(j)
		default:
			s.links[0].submit(j)
		}
	}
	return pending.Wait
}
