package capture

import (
	"maps"
	"sync"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/store/kafka"
)

// fetchLog keeps track of Debezium's partitions. The pipeline knows only one rising position, so each
// fetch is given a number to serve as that, and the log turns numbers back into offsets.
// It is safe for concurrent use.
type fetchLog struct {
	advanced flight.Signal // raised by advance

	mu         sync.Mutex
	collected  map[kafka.Place]int64 // the offset after what the collector has
	lastNumber uint64
	unsent     []fetch // in the order of their numbers
}

// fetch is a run of records whose invalidations may not be settled yet.
type fetch struct {
	number uint64
	place  kafka.Place
	next   int64 // the offset after it
}

func newFetchLog() *fetchLog { return &fetchLog{collected: map[kafka.Place]int64{}} }

// enter adds a fetch that ends before the offset next, and returns its number.
func (l *fetchLog) enter(place kafka.Place, next int64) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastNumber++
	l.unsent = append(l.unsent, fetch{number: l.lastNumber, place: place, next: next})
	return l.lastNumber
}

// settle takes out the fetches up to the number sent, and moves offsets past them. It reports whether there were any.
func (l *fetchLog) settle(sent uint64, offsets map[string]int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	settled := false
	for len(l.unsent) > 0 && l.unsent[0].number <= sent {
		offsets[l.unsent[0].place.String()] = l.unsent[0].next
		l.unsent = l.unsent[1:]
		settled = true
	}
	return settled
}

// advance records that the collector has all of a partition before the offset next.
func (l *fetchLog) advance(place kafka.Place, next int64) {
	l.mu.Lock()
	l.collected[place] = next
	l.mu.Unlock()
	l.advanced.Raise()
}

// dropReached deletes from ends the partitions that the collector has up to that offset.
func (l *fetchLog) dropReached(ends map[kafka.Place]int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(ends, func(place kafka.Place, end int64) bool { return l.collected[place] >= end })
}
