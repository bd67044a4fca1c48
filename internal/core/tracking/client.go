package tracking

import (
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
)

// A client that is owed more keys than this, or more bytes of them, is told to drop all that it has.
const (
	maxOwedKeys  = 10_000
	maxOwedBytes = 1 << 20
)

// Client is one connection that caches what it reads. The caller sets the exported fields, and then leaves it to a Table.
type Client struct {
	// Broadcast, if not nil, picks the keys whose changes it is told of whether or not it has read them.
	Broadcast func(key string) bool
	// Wake is called when it comes to be owed a push. It must not wait.
	Wake func()

	entries       map[string]*entry // by name
	flying        []*entry
	subscriptions []*l1.Subscription
	// quiet has the names that it is writing itself, and whether a change of each has been heard of.
	quiet map[string]bool

	owed      map[string]struct{}
	owedBytes int
	owedFlush bool
}

// Prefixed returns a Broadcast for the keys that are allowed and begin with one of prefixes, or with anything if there is none.
func Prefixed(prefixes []string, allowed func(key string) bool) func(key string) bool {
	return func(key string) bool {
		begins := func(prefix string) bool { return strings.HasPrefix(key, prefix) }
		return (len(prefixes) == 0 || slices.ContainsFunc(prefixes, begins)) && allowed(key)
	}
}

// Push is what a client must drop: everything, or some keys.
type Push struct {
	Flush bool
	Keys  []string
}

// TakePush returns what c is owed, which is nothing more afterwards.
func (c *Client) TakePush() Push {
	push := Push{Flush: c.owedFlush}
	for key := range c.owed {
		push.Keys = append(push.Keys, key)
	}
	slices.Sort(push.Keys)
	c.owed = nil
	c.owedBytes = 0
	c.owedFlush = false
	return push
}

// owe adds a key to the next push. As in Redis, a push names no database.
func (c *Client) owe(name string) {
	_, key := topology.CutDatabase(name)
	if _, isOwed := c.owed[key]; isOwed || c.owedFlush {
		return
	}
	if len(c.owed) == maxOwedKeys || c.owedBytes+len(key) > maxOwedBytes {
		c.oweFlush()
		return
	}
	if c.owed == nil {
		c.owed = map[string]struct{}{}
	}
	c.owed[key] = struct{}{}
	c.owedBytes += len(key)
	c.Wake()
}

func (c *Client) oweFlush() {
	c.owed = nil
	c.owedFlush = true
	c.Wake()
}

// hearsAllOf reports whether c is told of a name's changes without reading it.
func (c *Client) hearsAllOf(name string) bool {
	_, key := topology.CutDatabase(name)
	return c.Broadcast != nil && c.Broadcast(key)
}

// keepsQuiet reports whether a change is not to be pushed for now, and notes it if so.
func (c *Client) keepsQuiet(name string) bool {
	_, isQuiet := c.quiet[name]
	if isQuiet {
		c.quiet[name] = true
	}
	return isQuiet
}
