package plainkeys

import (
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

const (
	wiresPerLink = 2
	// A link adds no more jobs to an exchange that has this many calls or bytes.
	exchangeCalls = 1024
	exchangeBytes = 1 << 20
)

// shardLinks is the links to one shard: to its server, or to each master of its cluster. They connect on first use.
type shardLinks struct {
	shard   *shardpool.Shard
	options shardconn.Options
	server  linkPair

	mu      sync.Mutex
	masters map[string]linkPair // by address
	closed  bool
}

func newShardLinks(s *shardpool.Shard, o shardconn.Options) *shardLinks {
	links := &shardLinks{shard: s, options: o, masters: map[string]linkPair{}}
	links.server = links.newPair(s.Node.Addr, s.Breaker)
	return links
}

func (s *shardLinks) newPair(addr string, breaker *shardconn.Breaker) linkPair {
	newLink := func(version resp.Version) *link {
		return &link{shard: s.shard, addr: addr, options: s.options, version: version, breaker: breaker}
	}
	return linkPair{resp2: newLink(2), resp3: newLink(3)}
}

// Close lets exchanges under way finish, so that no write is left in doubt.
func (s *shardLinks) Close() {
	s.server.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, pair := range s.masters {
		pair.close()
	}
	s.closed = true
}

// linkPair has a link for each version of the protocol, since replies are passed on as they come.
type linkPair struct{ resp2, resp3 *link }

func (p linkPair) of(resp3 bool) *link {
	if resp3 {
		return p.resp3
	}
	return p.resp2
}

func (p linkPair) close() {
	p.resp2.close()
	p.resp3.close()
}

// link serves all callers over a few wires to one server. Each wire carries one exchange at a time,
// made of the jobs that have gathered meanwhile. The queue has at most one job for each caller.
type link struct {
	shard   *shardpool.Shard
	addr    string
	options shardconn.Options
	version resp.Version
	breaker *shardconn.Breaker

	mu     sync.Mutex
	queue  []*job
	idle   []*wire
	busy   int // wires that have a goroutine
	closed bool

	lent  int     // wires that a Watch has
	spare []*wire // those that have been given back
}

// submit queues a job, and puts another wire to work if it may.
func (k *link) submit(j *job) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.queue = append(k.queue, j)
	if k.busy == wiresPerLink {
		return
	}

	k.busy++
	if len(k.idle) == 0 {
		go k.work(&wire{link: k})
		return
	}
	last := len(k.idle) - 1
	go k.work(k.idle[last])
	k.idle = k.idle[:last]
}

// close hangs up the idle wires. A busy one hangs up when the queue is empty.
func (k *link) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, w := range slices.Concat(k.idle, k.spare) {
		w.hangUp()
	}
	k.idle = nil
	k.spare = nil
	k.closed = true
}

// work makes exchanges over one wire until the queue is empty.
func (k *link) work(carrier *wire) {
	var calls []*Call
	for {
		jobs := k.take(carrier)
		if len(jobs) == 0 {
			return
		}

		now := time.Now()
		calls = calls[:0]
		for _, j := range jobs {
			if now.Before(j.deadline) {
				calls = append(calls, j.calls...)
			}
		}

		err := k.send(carrier, jobs[0].layout, calls, now)
		if anyWithoutOutcome(jobs) { // naming the shard is too slow to do for nothing
			err = shardconn.Explain(k.shard.Node, err)
		}
		for _, j := range jobs {
			j.finish(err)
		}
	}
}

// send makes one exchange behind the breaker. It returns the error for whichever calls are left with no
// outcome, and so never nil: after a good exchange, those are the calls that were too late to be sent.
func (k *link) send(w *wire, layout *topology.Layout, calls []*Call, now time.Time) error {
	if len(calls) == 0 {
		return shardconn.ErrUnavailable
	}
	var fenced bool
	_, err := k.breaker.Execute(func() (none struct{}, err error) {
		fenced, err = w.exchange(layout, calls, now)
		return none, err
	})
	switch {
	case err != nil:
		return err
	case fenced:
		return shardconn.ErrFenced
	}
	return shardconn.ErrUnavailable
}

func anyWithoutOutcome(jobs []*job) bool {
	for _, j := range jobs {
		for _, c := range j.calls {
			if !c.done() {
				return true
			}
		}
	}
	return false
}

// take returns the jobs for the next exchange. If there are none, it takes the wire back.
func (k *link) take(carrier *wire) []*job {
	runtime.Gosched() // callers that are ready to run submit first
	k.mu.Lock()
	defer k.mu.Unlock()

	count := jobsForOneExchange(k.queue)
	jobs := k.queue[:count:count]
	k.queue = k.queue[count:]
	if len(k.queue) == 0 {
		k.queue = nil // so that it does not keep finished jobs alive
	}
	if count > 0 {
		return jobs
	}

	k.busy--
	if k.closed {
		carrier.hangUp()
	} else {
		k.idle = append(k.idle, carrier)
	}
	return nil
}

// jobsForOneExchange returns how many of the first jobs go together. They have one epoch, since one fence covers them all.
func jobsForOneExchange(queue []*job) int {
	var calls, bytes int
	for i, j := range queue {
		full := calls >= exchangeCalls || bytes >= exchangeBytes
		if full || j.layout.Epoch != queue[0].layout.Epoch {
			return i
		}
		calls += len(j.calls)
		for _, c := range j.calls {
			bytes += len(c.Request)
		}
	}
	return len(queue)
}
