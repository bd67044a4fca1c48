package invalidate

import (
	"context"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// marks takes one partition's watermark to the shards, without waiting for any
// of them. A mark that fails is not repeated: the next heartbeat brings another.
type marks struct {
	fleet     *shards.Fleet
	partition int

	wg sync.WaitGroup
	mu sync.Mutex
	// next has an entry while a node is being called: the mark to send after that, or nil.
	next map[topology.Node]*mark
}

type mark struct {
	layout *topology.Layout
	marker *markerAt
}

func (m *marks) send(ctx context.Context, state *deployment.State, marker *markerAt, except map[topology.Node]bool) {
	// A marker from before a restore has a position that this history has not reached.
	if marker == nil || marker.Incarnation != state.Incarnation || m.partition >= marker.Partitions {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.next == nil {
		m.next = map[topology.Node]*mark{}
	}
	for _, n := range state.Nodes() {
		if except[n] {
			continue
		}
		if _, busy := m.next[n]; !busy {
			m.wg.Go(func() { m.drain(ctx, n) })
		}
		m.next[n] = &mark{state.Layout, marker}
	}
}

func (m *marks) drain(ctx context.Context, n topology.Node) {
	for {
		m.mu.Lock()
		next := m.next[n]
		if m.next[n] = nil; next == nil {
			delete(m.next, n)
		}
		m.mu.Unlock()
		if next == nil {
			return
		}
		_ = m.fleet.PassBarrier(ctx, next.layout, n, watermark.Barrier{
			Partition: m.partition, Partitions: next.marker.Partitions, Offset: next.marker.offset, LSN: next.marker.LSN, Committed: time.UnixMilli(next.marker.CommitTime),
		})
	}
}

func (m *marks) wait() { m.wg.Wait() }
