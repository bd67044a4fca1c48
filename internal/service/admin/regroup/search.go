package regroup

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/together"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// foundKey ends a search.
type foundKey struct {
	name, prefix string
	on           topology.Node
}

func (f foundKey) Error() string {
	database, key := topology.CutDatabase(f.name)
	return fmt.Sprintf("keys begin with %q, such as %.100q in database %d on shard %s", f.prefix, key, database, f.on.ID)
}

// searchRing stamps the shards, and refuses unless all of them show within limit that they have no key with one of prefixes.
func (r *Regrouper) searchRing(ctx context.Context, state *deployment.State, prefixes topology.Prefixes, limit time.Duration) error {
	if len(prefixes) == 0 {
		return nil
	}
	searching, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := r.searchTrusted(searching, state.Layout, prefixes)

	var problems config.Problems
	found, hasKeys := err.(foundKey) //nolint:errorlint // it is never wrapped
	switch {
	case err == nil || ctx.Err() != nil:
		return err
	case hasKeys && slices.Contains(state.Target.Ring.Together(), found.prefix):
		problems.Add(0, "plain_keys.together cannot lose a prefix while %v, which no client would find again: "+
			"keep the prefix, or delete those keys through the proxy first", found)
	case hasKeys:
		problems.Add(0, "plain_keys.together cannot gain a prefix while %v, which no client would find again: "+
			"delete those keys through the proxy or let them expire first, or give the application a new prefix", found)
	case searching.Err() != nil:
		problems.Add(0, "plain_keys.together cannot change, since the search of the shards for such keys took over %v: "+
			"apply the file when they are less busy, or add shards so that each has fewer keys", limit.Round(time.Second))
	default:
		problems.Add(0, "plain_keys.together cannot change, since a shard that may have such keys cannot be searched (%v): "+
			"apply the file again once `admin status` shows it healthy, or remove it", err)
	}
	return problems
}

// searchTrusted is search between two stamps. The first shuts out the proxies that do not
// know the layout's epoch. The second shows that the servers are still the ones that were stamped.
func (r *Regrouper) searchTrusted(ctx context.Context, layout *topology.Layout, prefixes topology.Prefixes) error {
	if err := r.stamp(ctx, layout); err != nil {
		return err
	}
	if err := r.search(ctx, layout, layout.Source.Nodes(), prefixes); err != nil {
		return err
	}
	// A moving key reaches its target before it leaves its source, so one of the two searches meets it.
	if layout.Phase != topology.Stable {
		if err := r.search(ctx, layout, layout.Target.Nodes(), prefixes); err != nil {
			return err
		}
	}
	return r.stamp(ctx, layout)
}

func (r *Regrouper) stamp(ctx context.Context, layout *topology.Layout) error {
	reports := rollcall.Check(ctx, r.Fleet, layout, layout.Nodes())
	for _, n := range layout.Nodes() {
		if reports[n].Err != nil {
			return reports[n].Err
		}
		if !reports[n].Trusted {
			return shardconn.Explain(n, shardconn.ErrUntrusted)
		}
	}
	return nil
}

// search looks at all nodes at once. Its error is a foundKey if one has a key with one of prefixes.
func (r *Regrouper) search(ctx context.Context, layout *topology.Layout, nodes []topology.Node, prefixes topology.Prefixes) error {
	searching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	hasPrefix := func(name string) bool { return prefixes.Of(name) != "" }

	shardconn.Each(nodes, func(n topology.Node) error {
		name, err := r.Fleet.Find(searching, layout, n, hasPrefix)
		if name != "" {
			err = foundKey{name: name, prefix: prefixes.Of(name), on: n}
		}
		if err != nil {
			stop(err)
		}
		return nil
	})
	return context.Cause(searching)
}

// VetPool refuses to import a pool that has keys which the ring would keep together, and twemproxy has not.
// It returns what the user should know otherwise.
func (r *Regrouper) VetPool(ctx context.Context, state *deployment.State, pool topology.Table) (warnings config.Problems, _ error) {
	prefixes := pool.Ring.Together()
	if len(prefixes) == 0 {
		return nil, nil
	}
	searching, cancel := context.WithTimeout(ctx, together.LongestSearch)
	defer cancel()
	err := r.search(searching, state.Layout, pool.Nodes(), prefixes)
	if err != nil && ctx.Err() == nil {
		return nil, move.Refuse("the pool must have no key with a prefix of plain_keys.together, since no client would find it again, "+
			"but the search ended with: %v. Delete such keys, or apply stoker.yaml without that setting first", err)
	}
	warnings.Add(0, "twemproxy does not follow plain_keys.together: none of its clients may use keys that begin with any of %q", prefixes)
	return warnings, err
}
