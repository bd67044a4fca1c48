package controller

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/twemproxy"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/ring"
)

var errShared = move.Refusal("twemproxy would not follow a change of the ring: stop it, and then run `admin takeover`")

// Import asks for a pool of twemproxy to become the ring.
type Import struct {
	File   []byte `json:"file_base64"`
	Pool   string `json:"pool,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// Imported is the pool.
type Imported struct {
	Pool    string          `json:"pool"`
	Changed bool            `json:"changed"`
	Hash    ring.Hash       `json:"hash"`
	HashTag string          `json:"hash_tag"`
	Shards  []ImportedShard `json:"shards"`
	// Warnings names the settings that are not honoured.
	Warnings []config.Problem `json:"warnings"`
}

// ImportedShard is one of its servers.
type ImportedShard struct {
	move.Shard
	Share float64 `json:"share"`
	Keys  int64   `json:"keys"`
}

// Import adopts a running pool with its keys. It deletes only those that a family claims.
func (c *Controller) Import(ctx context.Context, request Import) (Imported, error) {
	pool, err := twemproxy.Parse(request.File, request.Pool)
	if err != nil {
		return Imported{}, err
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return Imported{}, err
	}
	nodes, hashing := pool.Table.Nodes(), pool.Table.Ring.Hashing()
	result := Imported{Pool: pool.Name, Hash: hashing.Hash, HashTag: hashing.Tag, Warnings: pool.Unhonoured}
	adding := move.Request{Kind: move.Add, Wipe: true}
	for _, m := range pool.Table.Ring.Members() {
		adding.Shards = append(adding.Shards, move.Shard{ID: m.ID, Addr: pool.Table.Addrs[m.ID], Weight: m.Weight})
	}
	if err := adding.Check(); err != nil {
		return Imported{}, err
	}
	shares, reports := sharesOf(pool.Table.Ring), c.inspect(ctx, state.Layout, nodes)
	for _, s := range adding.Shards {
		if result.Shards = append(result.Shards, ImportedShard{s, shares[s.ID], reports[s.Node()].Keys}); reports[s.Node()].ownedByOther(state) {
			return Imported{}, move.Refuse("%s is a shard of another Stoker deployment: tear that down first", s.Addr)
		}
	}
	if *control.JSON(&state.Target) == *control.JSON(&pool.Table) {
		return result, nil
	}
	for _, f := range state.Config.Families.All() {
		result.Warnings = append(result.Warnings, config.Problem{Message: "family " + f.Name + " flushes the pool's keys that it claims, since they may be stale"})
	}
	errHasShards := move.Refusal("the ring has shards already, and a pool must be all of it: import into a deployment that has none")
	if !state.Empty() {
		return Imported{}, errHasShards
	}
	if err := c.probe(ctx, state, state.Target, adding); err != nil || request.DryRun {
		return result, err
	}
	term, err := c.admit(ctx, state, nodes, shards.Adopt)
	if err != nil {
		return Imported{}, err
	}
	err = c.change(ctx, func(tx control.Conn, state *deployment.State) error {
		if !state.Empty() {
			return errHasShards
		}
		next := state.With(term(*state.Layout))
		next.Source, next.Target, next.AwaitsTakeover = pool.Table, pool.Table, true
		if _, err := tx.Exec(ctx, `DELETE FROM stoker.hot_keys`); err != nil { // their positions are by another hash
			return err
		}
		if len(state.Config.Families.All()) == 0 {
			_, err := tx.Publish(ctx, next)
			return err
		}
		// The pool's keys may be stale, so each family claims its own afresh.
		next.Config = new(*state.Config)
		next.Config.Families = family.Set{}
		return store(ctx, tx, next, state.Config, &Applied{})
	})
	if result.Changed = err == nil; result.Changed {
		c.log.Info("imported a pool", "pool", pool.Name, "shards", len(nodes))
	}
	return result, err
}

// checkStrays refuses a takeover that would delete over a tenth of some server's keys, by a sample.
func (c *Controller) checkStrays(ctx context.Context, state *deployment.State) error {
	for _, n := range state.Nodes() {
		keys, _, err := c.fleet.Page(ctx, state.Layout, n, 0, 1000)
		if err != nil {
			return err
		}
		sampled := len(keys)
		if strays := len(slices.DeleteFunc(keys, func(key string) bool { return state.Holder(topology.Target, key) == n })); 10*strays > sampled {
			return move.Refuse("%d of %d keys sampled on %s do not lie where the imported pool puts them, and a takeover deletes those. "+
				"Another pool may share the server, or the file may not be the one in use. If they can go, add --wipe", strays, sampled, n)
		}
	}
	return nil
}

// takeOver deletes the copies that twemproxy left on other shards while it had ejected one. A move would bring them back.
func (c *Controller) takeOver(ctx context.Context, state *deployment.State, m record) error {
	for _, n := range state.Nodes() {
		if err := c.fleet.Sweep(ctx, state.Layout, n, nil); err != nil {
			return err
		}
	}
	return c.ifUnchanged(ctx, state, m, func(tx control.Conn) error {
		next := state.With(*state.Layout)
		next.AwaitsTakeover = false
		if _, err := tx.Publish(ctx, next); err != nil {
			return err
		}
		return setState(ctx, tx, m, Done, "")
	})
}
