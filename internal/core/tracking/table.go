// Package tracking decides what the proxy pushes to clients that cache on their own side. Their memory is one more
// L1, and it follows the same rules: a reply that L1 could not keep is followed by its invalidation.
//
// Read table.go first. A read is entered by Reading before a shard is asked, and ends with Replied. Meanwhile and
// afterwards, Changed and the other events leave pushes owed, which client.go gives out. expiry.go ends entries by time.
package tracking

import (
	"container/heap"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/l1"
)

// entryBytes is about what an entry takes beside its texts.
const entryBytes = 300

// Table is which client may have which key. It is not safe for concurrent use.
type Table struct {
	room     int // in bytes; below 0, entries are ended
	clients  set[*Client]
	hearAll  set[*Client] // those with a Broadcast
	byPlace  map[string]set[*entry]
	relying  map[*l1.Subscription]set[*Client]
	expiring expiries
}

type set[T comparable] map[T]struct{}

// entry says that a client has read a key.
type entry struct {
	client *Client
	Read
	kept    bool // a reply has gone out that the client may keep
	flying  bool // a reply has yet to go out
	spoiled bool // that reply must be followed by a push

	expires time.Duration
	index   int // in Table.expiring, or -1
}

// Read names a key that is being read.
type Read struct {
	// Name is the key as the client spelled it, with the prefix of its database.
	Name string
	// Place is the name under which its shard tells of its changes.
	Place string
	// Family is empty for a plain key.
	Family string
}

func (r Read) bytes() int { return entryBytes + len(r.Name) + len(r.Place) }

// NewTable returns a Table that takes up about so many bytes at most.
func NewTable(bytes int) *Table {
	return &Table{
		room:    bytes,
		clients: set[*Client]{},
		hearAll: set[*Client]{},
		byPlace: map[string]set[*entry]{},
		relying: map[*l1.Subscription]set[*Client]{},
	}
}

// Add begins to track a client.
func (t *Table) Add(c *Client) {
	c.entries = map[string]*entry{}
	t.clients[c] = struct{}{}
	if c.Broadcast != nil {
		t.hearAll[c] = struct{}{}
	}
}

// Remove forgets a client.
func (t *Table) Remove(c *Client) {
	for _, e := range c.entries {
		t.remove(e)
	}
	t.stopRelying(c)
	delete(t.clients, c)
	delete(t.hearAll, c)
}

// Reading enters a read. It must come before the shard is asked.
func (t *Table) Reading(c *Client, read Read) {
	e := c.entries[read.Name]
	if e == nil {
		t.makeRoom(read.bytes())
		e = &entry{client: c, Read: read, index: -1}
		c.entries[read.Name] = e
		if t.byPlace[read.Place] == nil {
			t.byPlace[read.Place] = set[*entry]{}
		}
		t.byPlace[read.Place][e] = struct{}{}
	}
	if !e.flying {
		e.flying = true
		c.flying = append(c.flying, e)
	}
	e.spoiled = e.spoiled || e.Read != read // its family has changed, and the entry would not hear of it
}

// makeRoom ends entries at random, as Redis does.
func (t *Table) makeRoom(bytes int) {
	t.room -= bytes
	for place := range t.byPlace {
		if t.room >= 0 {
			return
		}
		for e := range t.byPlace[place] {
			t.end(e)
		}
	}
}

// Spoil says that the reply to a read which is under way must not be kept.
func (t *Table) Spoil(c *Client, name string) { c.entries[name].spoiled = true }

// Limit says that the reply to a read which is under way may be kept for a life, as in L1.
func (t *Table) Limit(c *Client, name string, life l1.Life) {
	t.expireBy(c.entries[name], life.Expires())

	subscription := life.Subscription()
	if slices.Contains(c.subscriptions, subscription) {
		return
	}
	c.subscriptions = append(c.subscriptions, subscription)
	if t.relying[subscription] == nil {
		t.relying[subscription] = set[*Client]{}
	}
	t.relying[subscription][c] = struct{}{}
}

// Replied ends c's reads that are under way. No push that it is owed from here on may be sent before their replies.
func (t *Table) Replied(c *Client) {
	for _, e := range c.flying {
		e.flying = false
		e.kept = true
		if e.spoiled {
			t.end(e)
		}
	}
	c.flying = nil
}

// Changed is told of places whose keys have changed.
func (t *Table) Changed(places []string) {
	for _, place := range places {
		place = family.Original(place) // a read may have picked any copy
		for e := range t.byPlace[place] {
			if quiet := e.client.keepsQuiet(e.Name); !quiet || e.flying {
				t.end(e)
			}
		}
		if family.IsGroup(place) {
			continue
		}
		for c := range t.hearAll {
			if c.hearsAllOf(place) && !c.keepsQuiet(place) {
				c.owe(place)
			}
		}
	}
}

// end has an entry's client told to drop it.
func (t *Table) end(e *entry) {
	if e.kept {
		e.client.owe(e.Name)
	}
	// Rule tracked-crossed-reply: a reply that has crossed a change is followed by its invalidation. Without it: a shard sends
	// the old value; the key changes; the push overtakes the reply, and finds nothing to drop; the client keeps the reply.
	if e.flying {
		e.kept = false
		e.spoiled = true
		return
	}
	t.remove(e)
}

func (t *Table) remove(e *entry) {
	delete(e.client.entries, e.Name)
	delete(t.byPlace[e.Place], e)
	if len(t.byPlace[e.Place]) == 0 {
		delete(t.byPlace, e.Place)
	}
	if e.index >= 0 {
		heap.Remove(&t.expiring, e.index)
	}
	t.room += e.bytes()
}

// FlushFamily is told of a family whose keys have all been cleared.
func (t *Table) FlushFamily(name string) {
	t.FlushBroadcasts()
	for c := range t.clients {
		for _, e := range c.entries {
			if e.Family == name {
				t.end(e)
			}
		}
	}
}

// FlushAll has every client drop all that it has.
func (t *Table) FlushAll() {
	for c := range t.clients {
		t.Flush(c)
	}
}

// FlushBroadcasts does so for the clients that may have keys which are not in the table.
func (t *Table) FlushBroadcasts() {
	for c := range t.hearAll {
		t.Flush(c)
	}
}

// Flush does so for one client.
func (t *Table) Flush(c *Client) {
	c.oweFlush()
	for _, e := range c.entries {
		t.end(e)
	}
	t.stopRelying(c)
}

func (t *Table) stopRelying(c *Client) {
	for _, subscription := range c.subscriptions {
		delete(t.relying[subscription], c)
		if len(t.relying[subscription]) == 0 {
			delete(t.relying, subscription)
		}
	}
	c.subscriptions = nil
}

// Concerns reports whether a change of a plain key would be pushed to c, or to any client if c is nil.
func (t *Table) Concerns(c *Client, name string) bool {
	if c != nil {
		return c.entries[name] != nil || c.hearsAllOf(name)
	}
	for other := range t.hearAll {
		if other.hearsAllOf(name) {
			return true
		}
	}
	return t.byPlace[name] != nil
}

// Hush keeps the changes of some plain keys from c until Unhush, since they may be its own.
func (t *Table) Hush(c *Client, names []string) {
	c.quiet = map[string]bool{}
	for _, name := range names {
		c.quiet[name] = false
	}
}

// Unhush returns the keys whose changes have been kept from c. The caller must Tell it of those that were not all its own.
func (t *Table) Unhush(c *Client) (changed []string) {
	for name, heard := range c.quiet {
		if heard {
			changed = append(changed, name)
		}
	}
	c.quiet = nil
	return changed
}

// Tell is Changed for one client and one plain key.
func (t *Table) Tell(c *Client, name string) {
	c.owe(name)
	if e := c.entries[name]; e != nil {
		t.end(e)
	}
}
