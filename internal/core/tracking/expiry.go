package tracking

import (
	"container/heap"
	"time"
)

// Check ends the entries whose time is up by a deadline, and flushes the clients that rely on a feed which has a gap or is late now.
func (t *Table) Check(now, deadline time.Duration) {
	for len(t.expiring) > 0 && t.expiring[0].expires <= deadline {
		t.end(heap.Pop(&t.expiring).(*entry))
	}

	// Rule tracked-feed-gap: a client drops all that it has when a feed that it relies on has a gap. Without it: the connection
	// breaks; a key is cleared, and the notice is lost; the proxy subscribes again; Sync returns; the client serves the old value.
	for subscription, clients := range t.relying {
		if subscription.Live(now) {
			continue
		}
		for c := range clients {
			t.Flush(c)
		}
	}
}

// expireBy keeps the earlier of two ends, since the client may still have the earlier reply.
func (t *Table) expireBy(e *entry, expires time.Duration) {
	switch {
	case e.index < 0:
		e.expires = expires
		heap.Push(&t.expiring, e)
	case expires < e.expires:
		e.expires = expires
		heap.Fix(&t.expiring, e.index)
	}
}

// expiries is a heap of entries, with the one that ends next on top.
type expiries []*entry

func (h *expiries) Len() int           { return len(*h) }
func (h *expiries) Less(i, j int) bool { return (*h)[i].expires < (*h)[j].expires }

func (h *expiries) Swap(i, j int) {
	entries := *h
	entries[i], entries[j] = entries[j], entries[i]
	entries[i].index = i
	entries[j].index = j
}

func (h *expiries) Push(value any) {
	e := value.(*entry)
	e.index = len(*h)
	*h = append(*h, e)
}

func (h *expiries) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	e.index = -1
	return e
}
