package plainkeys

import (
	"bytes"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

// maxReplyBytes bounds the replies to one job.
const maxReplyBytes = 128 << 20

// Effect is what a forwarded command may do.
type Effect int

// The effects.
const (
	Reads   Effect = iota
	Writes         // anything to its keys; also any script
	Deletes        // it is a DEL or UNLINK of one key, which must work on a full shard too
	Watches        // it adds its keys to its Watch, and has no Request
)

// Call is commands on plain keys, which run together or not at all.
type Call struct {
	// The call goes to the shard of its first key, or else of its first prefix. With neither, any shard will do.
	Keys []string
	// Prefixes are kept together by the ring, and a script may use any key that begins with one.
	Prefixes []string
	Effect   Effect
	// Request is Count commands in RESP.
	Request []byte
	Count   int
	// Added is how many bytes of Request are not the client's own, such as the guard before a script.
	Added int
	// Neighbouring calls with the same Transaction, unless that is 0, run as one transaction on each shard.
	Transaction int
	// Watch, if not nil, makes the transaction depend on some keys. No call outside it may be forwarded with it.
	Watch *Watch

	// Reply is Count replies. If Refused is set, it is one error and nothing has run.
	Reply   []byte
	Refused bool
	// Err is set if there is no Reply. Unless it is ErrInDoubt, nothing has changed and the call can be made again.
	Err error

	job     *job
	members []*Call // of a bundle
	// In a cluster: where it has been sent on to, and whether that is by ASK.
	redirect string
	asking   bool
}

// done reports whether c has its outcome.
func (c *Call) done() bool { return c.Reply != nil || c.Err != nil }

// reset forgets the outcome of an earlier try.
func (c *Call) reset() {
	c.Reply = nil
	c.Refused = false
	c.Err = nil
	c.redirect = ""
	c.asking = false
}

// refuse gives c the error that kept it from running, unless it has one.
func (c *Call) refuse(line []byte) {
	if c.Reply == nil {
		c.Reply = append(bytes.Clone(line), "\r\n"...)
		c.Refused = true
	}
}

// key returns the key by which c is routed.
func (c *Call) key() string {
	switch {
	case len(c.Keys) > 0:
		return c.Keys[0]
	case len(c.Prefixes) > 0:
		return c.Prefixes[0]
	}
	return ""
}

// keyless reports whether c may run on any shard.
func (c *Call) keyless() bool { return len(c.Keys)+len(c.Prefixes) == 0 }

// job is one caller's calls to one server.
type job struct {
	layout   *topology.Layout
	calls    []*Call
	deadline time.Time // for being sent
	room     int       // for replies, in bytes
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
