package tracker

import (
	"context"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/tracking"
	"github.com/stokercache/stoker/internal/format/resp"
)

// firstContact is how long CLIENT TRACKING ON waits for the shards.
const firstContact = 2 * time.Second

// Client is one connection that has turned tracking on. Its session calls it from one goroutine.
//
// The session enters each read before it runs. It sends the replies of a batch within Replying, and in
// between the Client sends pushes by itself.
type Client struct {
	tracker *Tracker
	mode    Mode
	allowed func(key string) bool
	core    *tracking.Client
	// send writes to the connection. It may wait, but not for good.
	send func(add func([]byte) []byte)

	// reads has those of family keys in the present batch.
	reads        []familyRead
	readsUnknown bool

	sending sync.Mutex // keeps a push out of a reply, and behind it where it must be
	owed    chan struct{}
	closed  chan struct{}
}

type familyRead struct {
	name string
	want *reader.Want
}

// Add turns tracking on for a connection, whose user may hear of the keys that are allowed. The caller must Close the Client.
func (t *Tracker) Add(ctx context.Context, mode Mode, allowed func(key string) bool, send func(add func([]byte) []byte)) *Client {
	c := &Client{tracker: t, allowed: allowed, send: send, owed: make(chan struct{}, 1), closed: make(chan struct{})}
	c.core = &tracking.Client{Wake: c.wake}
	t.clients.Add(1)
	t.awaitEars(ctx, firstContact)

	c.SetMode(mode)
	t.update(func(table *tracking.Table) { table.Add(c.core) })
	go c.keepPushing()
	return c
}

// Mode returns c's Mode, or nil if c is nil.
func (c *Client) Mode() *Mode {
	if c == nil {
		return nil
	}
	return &c.mode
}

// SetMode takes a Mode that Mode.With has given.
func (c *Client) SetMode(mode Mode) {
	c.mode = mode
	if mode.Broadcast {
		c.tracker.update(func(*tracking.Table) { c.core.Broadcast = tracking.Prefixed(mode.Prefixes, c.allowed) })
	}
}

// Close turns tracking off. No push is sent once it has returned.
func (c *Client) Close() {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.tracker.update(func(table *tracking.Table) {
		table.Remove(c.core)
		c.core.TakePush()
	})
	c.tracker.clients.Add(-1)
	close(c.closed)
}

// Tracks reports whether a read of a key is to be entered. opted says that CLIENT CACHING has come before it. c may be nil.
func (c *Client) Tracks(key string, opted bool) bool {
	switch {
	case c == nil:
		return false
	case c.mode.Broadcast:
		return c.core.Broadcast(key)
	case c.mode.OptIn:
		return opted
	}
	return !opted
}

// ReadsPlain enters the read of a plain key, which is to run under state.
func (c *Client) ReadsPlain(state *deployment.State, name string) {
	t := c.tracker
	t.update(func(table *tracking.Table) {
		table.Reading(c.core, tracking.Read{Name: name, Place: name})
		e := t.earFor(state, name)
		if e == nil || e.listener == nil || t.reader.State() != state {
			table.Spoil(c.core, name)
		}
	})
}

// ReadsFamily enters the read of a key of one of state's families.
func (c *Client) ReadsFamily(state *deployment.State, want *reader.Want) {
	name := want.Key
	f, canonical := state.Config.Families.Of(name)
	want.Timed = true
	c.reads = append(c.reads, familyRead{name: name, want: want})
	c.tracker.update(func(table *tracking.Table) {
		table.Reading(c.core, tracking.Read{Name: name, Place: f.Place(family.Original(canonical)), Family: f.Name})
		if c.tracker.reader.State() != state {
			table.Spoil(c.core, name)
		}
	})
}

// ReadsUnknown enters a read whose keys are not known. Its reply is followed by a push that drops everything.
func (c *Client) ReadsUnknown() { c.readsUnknown = true }

// Replying is for the sending of a batch's replies. reply must send what is before them first, and what is after them last.
func (c *Client) Replying(reply func(before, after []byte)) {
	c.sending.Lock()
	defer c.sending.Unlock()
	var before, after tracking.Push
	c.tracker.update(func(table *tracking.Table) {
		before = c.core.TakePush()
		now := uptime.Now()
		for _, read := range c.reads {
			// Rule tracked-unkeepable: a reply that L1 could not keep is followed by its invalidation. Without it: a shard fails, and a
			// key is read from Postgres; the row changes; the shard is repaired by emptying it, which tells nobody; the client keeps the old value.
			if read.want.Life.Servable(now) {
				table.Limit(c.core, read.name, read.want.Life)
			} else {
				table.Spoil(c.core, read.name)
			}
		}
		table.Replied(c.core)
		if c.readsUnknown {
			table.Flush(c.core)
		}
		after = c.core.TakePush()
	})
	c.reads = nil
	c.readsUnknown = false
	reply(appendPush(nil, before), appendPush(nil, after))
}

func (c *Client) wake() {
	select {
	case c.owed <- struct{}{}:
	default:
	}
}

func (c *Client) keepPushing() {
	for {
		select {
		case <-c.owed:
			c.push()
		case <-c.closed:
			return
		}
	}
}

func (c *Client) push() {
	c.sending.Lock()
	defer c.sending.Unlock()
	var push tracking.Push
	c.tracker.update(func(*tracking.Table) { push = c.core.TakePush() })
	if push.Flush || len(push.Keys) > 0 {
		c.send(func(out []byte) []byte { return appendPush(out, push) })
	}
}

func appendPush(out []byte, push tracking.Push) []byte {
	if !push.Flush && len(push.Keys) == 0 {
		return out
	}
	out = resp.Bulk(resp.Push(out, 2), "invalidate")
	if push.Flush {
		return resp.Version(3).Null(out)
	}
	return resp.Strings(out, push.Keys)
}
