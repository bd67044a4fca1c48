package leases

import (
	"context"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// replicaRest is how often a shard's replicas are listed, and so how long one that fails is left alone.
const replicaRest = 2 * time.Second

// Spread is Get with the reads spread over each shard and its replicas. A replica answers only if fresh
// accepts its watermark, which it has from its primary behind the clears. Otherwise the primary does.
func (s *Store) Spread(
	ctx context.Context, layout *topology.Layout, keys []string, fresh func(watermark.Watermark) bool,
) []keystate.Entry {
	all := make([]keystate.Entry, len(keys))
	_ = shardpool.Scatter(layout, layout.Serving(), keys, func(batch shardpool.Batch) error { // each entry has its own error
		entries := s.readReplica(ctx, layout, batch, fresh)
		if entries == nil {
			entries = s.Get(ctx, layout, batch.Keys)
		}
		for j, i := range batch.Indexes {
			all[i] = entries[j]
		}
		return nil
	})
	return all
}

// readReplica returns nil if the primary must answer.
func (s *Store) readReplica(
	ctx context.Context, layout *topology.Layout, batch shardpool.Batch, fresh func(watermark.Watermark) bool,
) []keystate.Entry {
	shard, err := s.pool.Shard(layout, batch.Node)
	if err != nil || shard.Cluster != nil {
		return nil
	}
	replicas := s.replicas.Of(shard)
	replica := replicas.pick()
	if replica == nil {
		return nil
	}

	ctx, cancel := context.WithTimeout(ctx, s.pool.Timeout()/10) // the rest is for the primary
	defer cancel()
	keys := append([]string{script.MarkerKey}, batch.Keys...)
	args := script.WithFamilies(script.Args(shard.Identity, layout.Epoch), layout, batch.Keys)
	reply, err := script.Glance.Whole.RunRO(ctx, replica, keys, args...).Slice()
	if err != nil {
		replicas.rest(replica)
		return nil
	}

	encoded, _ := reply[0].(string)
	reached, _ := watermark.Decode(encoded)
	if reached.Epoch != layout.Epoch || !fresh(reached) {
		return nil
	}
	return valueEntries(reply[1:])
}

// replicaSet is a shard's replicas, as its primary lists them.
type replicaSet struct {
	shard   *shardpool.Shard
	options shardconn.Options

	mu       sync.Mutex
	byAddr   map[string]*redis.Client
	usable   []*redis.Client // those that have not failed since they were listed
	listedAt time.Time
	closed   bool
}

func newReplicaSet(s *shardpool.Shard, o shardconn.Options) *replicaSet {
	return &replicaSet{shard: s, options: o}
}

// pick chooses at random. It gives the primary its turn by returning nil.
func (r *replicaSet) pick() *redis.Client {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.listedAt) > replicaRest {
		r.listedAt = time.Now()
		go r.list()
	}
	turn := rand.IntN(len(r.usable) + 1)
	if turn == len(r.usable) {
		return nil
	}
	return r.usable[turn]
}

// rest leaves a replica alone until the next listing.
func (r *replicaSet) rest(replica *redis.Client) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.usable = slices.DeleteFunc(r.usable, func(other *redis.Client) bool { return other == replica })
}

var replicaLine = regexp.MustCompile(`\nslave\d+:ip=([^,]+),port=(\d+),state=online`)

// list asks the primary for its replicas. It keeps the connections to those that it knew already.
func (r *replicaSet) list() {
	primary := r.shard.Data.(*shardconn.Server).Client
	info, err := primary.Info(context.Background(), "replication").Result()
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil || r.closed {
		return
	}

	unlisted := r.byAddr
	r.byAddr = map[string]*redis.Client{}
	r.usable = nil
	for _, line := range replicaLine.FindAllStringSubmatch(info, -1) {
		addr := net.JoinHostPort(line[1], line[2])
		if r.byAddr[addr] != nil {
			continue
		}
		replica := unlisted[addr]
		delete(unlisted, addr)
		if replica == nil {
			replica = r.options.NewClient(addr)
		}
		r.byAddr[addr] = replica
		r.usable = append(r.usable, replica)
	}
	for _, gone := range unlisted {
		_ = gone.Close()
	}
}

// Close closes the connections to every replica.
func (r *replicaSet) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, replica := range r.byAddr {
		_ = replica.Close()
	}
	r.byAddr = nil
	r.usable = nil
	r.closed = true
}
