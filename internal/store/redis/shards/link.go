package shards

import (
	"runtime"
	"sync"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
)

const (
	linkConns = 2
	// A link adds no more jobs to an exchange that has this many calls or bytes.
	exchangeCalls = 1024
	exchangeBytes = 1 << 20
	// maxReplyBytes bounds the replies to one job.
	maxReplyBytes = 128 << 20
)

// job is one caller's calls to one shard.
type job struct {
	layout   *topology.Layout
	calls    []*Call
	deadline time.Time // for being sent
	room     int       // for replies
	pending  *sync.WaitGroup
}

// finish gives err to the calls that have no outcome, and hands all back to their caller.
func (j *job) finish(err error) {
	for _, c := range j.calls {
		if !c.done() {
			c.Err = err
		}
	}
	j.pending.Done()
}

// link shares a few connections among all callers. Each connection carries one exchange at
// a time, made of the jobs that have gathered meanwhile. The queue has at most one job for each caller.
type link struct {
	key     shardKey
	addr    string
	options Options
	version resp.Version
	breaker *gobreaker.CircuitBreaker[struct{}]
	cluster *cluster // if addr is one of its masters

	mu     sync.Mutex
	queue  []*job
	idle   []*wire
	busy   int
	closed bool
}

// links is a link for RESP2 and one for RESP3.
type links []*link

func newLinks(key shardKey, addr string, o Options, breaker *gobreaker.CircuitBreaker[struct{}], c *cluster) (both links) {
	for _, version := range []resp.Version{2, 3} {
		both = append(both, &link{key: key, addr: addr, options: o, version: version, breaker: breaker, cluster: c})
	}
	return both
}

func (both links) of(resp3 bool) *link {
	if resp3 {
		return both[1]
	}
	return both[0]
}

func (both links) close() {
	for _, k := range both {
		k.close()
	}
}

func (k *link) submit(j *job) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.queue = append(k.queue, j); k.busy == linkConns {
		return
	}
	k.busy++
	if last := len(k.idle) - 1; last >= 0 {
		go k.work(k.idle[last])
		k.idle = k.idle[:last]
	} else {
		go k.work(&wire{link: k})
	}
}

// close lets exchanges under way finish, so that no write is left in doubt.
func (k *link) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, w := range k.idle {
		w.hangUp()
	}
	k.idle, k.closed = nil, true
}

func (k *link) work(w *wire) {
	var calls []*Call
	for jobs := k.take(w); len(jobs) > 0; jobs = k.take(w) {
		now := time.Now()
		calls = calls[:0]
		for _, j := range jobs {
			if now.Before(j.deadline) {
				calls = append(calls, j.calls...)
			}
		}
		err := ErrUnavailable
		if len(calls) > 0 {
			var fenced bool
			if _, err = k.breaker.Execute(func() (none struct{}, err error) {
				fenced, err = w.exchange(jobs[0].layout, calls, now)
				return none, err
			}); err == nil {
				if err = ErrUnavailable; fenced {
					err = ErrFenced
				}
			}
		}
		err = k.explain(jobs, err)
		for _, j := range jobs {
			j.finish(err)
		}
	}
}

// explain names the shard in err only if some call needs it, as that is slow.
func (k *link) explain(jobs []*job, err error) error {
	for _, j := range jobs {
		for _, c := range j.calls {
			if !c.done() {
				return explain(k.key.Node, err)
			}
		}
	}
	return nil
}

// take returns the next jobs, all of one epoch. If there are none, it takes w back.
func (k *link) take(w *wire) []*job {
	runtime.Gosched() // callers that are ready to run submit first
	k.mu.Lock()
	defer k.mu.Unlock()
	n, calls, bytes := 0, 0, 0
	for ; n < len(k.queue) && k.queue[n].layout.Epoch == k.queue[0].layout.Epoch && calls < exchangeCalls && bytes < exchangeBytes; n++ {
		for _, c := range k.queue[n].calls {
			calls, bytes = calls+1, bytes+len(c.Request)
		}
	}
	jobs := k.queue[:n:n]
	if k.queue = k.queue[n:]; len(k.queue) == 0 {
		k.queue = nil
	}
	if n == 0 {
		if k.busy--; k.closed {
			w.hangUp()
		} else {
			k.idle = append(k.idle, w)
		}
	}
	return jobs
}
