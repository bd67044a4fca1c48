package shards

import (
	"context"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// replicaRest is how often a shard's replicas are listed, and so how long one that fails is left alone.
const replicaRest = 2 * time.Second

// replicas is a shard's replicas, as its primary lists them.
type replicas struct {
	mu       sync.Mutex
	all      map[string]server
	usable   []server
	listedAt time.Time
	closed   bool
}

// Spread is Get with the reads shared between each shard and its replicas. A replica answers only if fresh
// accepts its watermark, which it has from its primary behind the clears. Otherwise the primary does.
func (f *Fleet) Spread(ctx context.Context, l *topology.Layout, keys []string, fresh func(watermark.Watermark) bool) []keystate.Entry {
	out := make([]keystate.Entry, len(keys))
	_ = scatter(l, l.Serving(), keys, func(n topology.Node, batch []string, at []int) error { // each entry has its error
		entries := f.glance(ctx, l, n, batch, fresh)
		if entries == nil {
			entries = f.Get(ctx, l, batch)
		}
		for j, i := range at {
			out[i] = entries[j]
		}
		return nil
	})
	return out
}

func (f *Fleet) glance(ctx context.Context, l *topology.Layout, n topology.Node, keys []string, fresh func(watermark.Watermark) bool) []keystate.Entry {
	s, err := f.shard(l, n)
	if err != nil || s.cluster != nil {
		return nil
	}
	replica, ok := s.replicas.pick(f.options, s)
	if !ok {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, f.options.Timeout/10)
	defer cancel()
	reply, err := script.Glance.Whole.RunRO(ctx, replica, append([]string{markerKey}, keys...), s.head(l.Epoch)...).Slice()
	if err != nil {
		s.replicas.rest(replica)
		return nil
	}
	text, _ := reply[0].(string)
	if w, _ := parseWatermark(text); w.Epoch != l.Epoch || !fresh(w) {
		return nil
	}
	return valueEntries(reply[1:])
}

// pick gives the primary its turn by returning false.
func (r *replicas) pick(o Options, s *shard) (server, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.listedAt) > replicaRest {
		r.listedAt = time.Now()
		go r.list(o, s)
	}
	if i := rand.IntN(len(r.usable) + 1); i < len(r.usable) {
		return r.usable[i], true
	}
	return server{}, false
}

func (r *replicas) rest(replica server) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.usable = slices.DeleteFunc(r.usable, func(other server) bool { return other == replica })
}

var replicaLine = regexp.MustCompile(`\nslave\d+:ip=([^,]+),port=(\d+),state=online`)

func (r *replicas) list(o Options, s *shard) {
	text, err := s.data.(server).Info(context.Background(), "replication").Result()
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil || r.closed {
		return
	}
	before := r.all
	r.all, r.usable = map[string]server{}, nil
	for _, m := range replicaLine.FindAllStringSubmatch(text, -1) {
		addr := net.JoinHostPort(m[1], m[2])
		if _, listed := r.all[addr]; listed {
			continue
		}
		replica, known := before[addr]
		if delete(before, addr); !known {
			replica = server{o.connect(addr, nil), s.shardKey}
		}
		r.all[addr], r.usable = replica, append(r.usable, replica)
	}
	for _, gone := range before {
		_ = gone.Close()
	}
}

func (r *replicas) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, replica := range r.all {
		_ = replica.Close()
	}
	r.all, r.usable, r.closed = nil, nil, true
}
