package pulls

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// A caller waits prefixPatience for the pull of a prefix, which goes on for up to prefixTime.
const (
	prefixPatience = 30 * time.Second
	prefixTime     = 10 * time.Minute
)

// permitPrefix comes before a key's name in that of its permit. See permit_of in prelude.lua.
const permitPrefix = topology.OwnPrefix + "pull:"

// prefixPulls is the pulls of prefixes that are under way, and those that are done.
type prefixPulls struct {
	running flight.Group[string, struct{}]
	doneIn  sync.Map // from a prefix to the drain in which it was last pulled
}

// drain names an epoch.
type drain struct {
	incarnation string
	epoch       int64
}

// PullPrefix is Pull for every key that begins with a prefix which the ring keeps together.
// It has nothing to do unless the prefix is draining, and does its work once in an epoch.
func (p *Puller) PullPrefix(ctx context.Context, layout *topology.Layout, prefix string) error {
	// Rule whole-prefix: a script that may build keys waits until all keys of its prefix have moved. Without it: the prefix
	// drains; a script builds a counter's name, finds nothing on the target and starts it anew; the source's copy is then dropped.
	if layout.Phase != topology.Draining || !layout.Moving(prefix) {
		return nil
	}
	present := drain{incarnation: layout.Incarnation, epoch: layout.Epoch}
	isDone := func() bool {
		last, _ := p.prefixes.doneIn.Load(prefix)
		return last == present
	}
	if isDone() {
		return nil
	}

	waiting, stopWaiting := context.WithTimeout(ctx, prefixPatience)
	defer stopWaiting()
	_, err := p.prefixes.running.Do(waiting, fmt.Sprint(present, prefix), func() (none struct{}, _ error) {
		if isDone() {
			return none, nil
		}
		pulling, cancel := context.WithTimeout(context.WithoutCancel(ctx), prefixTime)
		defer cancel()
		if err := p.pullPrefix(pulling, layout, prefix); err != nil {
			return none, err
		}
		p.prefixes.doneIn.Store(prefix, present)
		return none, nil
	})
	if err != nil {
		return fmt.Errorf("the keys that begin with %q are moving: %w", prefix, err)
	}
	return nil
}

func (p *Puller) pullPrefix(ctx context.Context, layout *topology.Layout, prefix string) error {
	holders := routeOf(layout, prefix)
	err := p.walk(ctx, layout, holders.source, prefix, "", func(keys []string) error {
		_, err := p.pullBatch(ctx, layout, holders, keys)
		return err
	})
	if err != nil {
		return err
	}

	// Another process may have moved a key and not yet voided its permit. A script could then
	// delete the key, and a third process that has paused with its dump would restore it.
	return p.walk(ctx, layout, holders.target, permitPrefix+prefix, permitPrefix, func(keys []string) error {
		return p.run(ctx, layout, holders.target, script.Void, keys).Err()
	})
}

// walk visits n's keys that begin with prefix, with trim taken off the front of each. It stamps n before, so that
// no proxy with an earlier ring adds any, and again afterwards, which fails if a later ring may have moved some.
func (p *Puller) walk(ctx context.Context, layout *topology.Layout, n topology.Node, prefix, trim string, visit func([]string) error) error {
	page := func(cursor uint64) (keys []string, next uint64, err error) {
		err = p.pool.OnData(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
			keys, next, err = backend.Page(ctx, cursor, shardconn.WithPrefix(prefix), shardconn.ScanCount)
			return err
		})
		for i, key := range keys {
			keys[i] = strings.TrimPrefix(key, trim)
		}
		return keys, next, err
	}
	if err := p.run(ctx, layout, n, script.Remove, nil).Err(); err != nil {
		return err
	}
	if err := shardconn.Walk(page, func(string) bool { return true }, visit); err != nil {
		return err
	}
	return p.run(ctx, layout, n, script.Remove, nil).Err()
}
