package configure

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/takeover"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/format/twemproxy"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/ring"
)

var errHasShards = move.Refusal("the ring has shards already, and a pool must be all of it: import into a deployment that has none")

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

// Import adopts a running pool with its keys. It deletes only those that a family matches.
// The pool then awaits takeover. Importing the pool that is the ring already changes nothing.
func (c *Configurer) Import(ctx context.Context, request Import) (Imported, error) {
	pool, err := twemproxy.Parse(request.File, request.Pool)
	if err != nil {
		return Imported{}, err
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return Imported{}, err
	}
	pool.Table.Ring, err = pool.Table.Ring.WithTogether(state.Config.Together...)
	if err != nil {
		return Imported{}, err
	}
	adding := asAddition(pool.Table)
	if err := adding.Check(); err != nil {
		return Imported{}, err
	}
	servers, err := c.describeServers(ctx, state, pool.Table, adding.Shards)
	if err != nil {
		return Imported{}, err
	}
	hashing := pool.Table.Ring.Hashing()
	result := Imported{Pool: pool.Name, Hash: hashing.Hash, HashTag: hashing.Tag, Shards: servers, Warnings: pool.Unhonoured}

	if *control.JSON(&state.Target) == *control.JSON(&pool.Table) {
		return result, nil
	}
	if !state.Empty() {
		return Imported{}, errHasShards
	}
	if err := takeover.CheckImport(state, hashing); err != nil {
		return Imported{}, err
	}
	for _, warning := range takeover.Warnings(pool.Table.Ring) {
		result.Warnings = append(result.Warnings, config.Problem{Message: warning})
	}
	for _, f := range state.Config.Families.All() {
		warning := "family " + f.Name + " flushes the pool's keys that it claims, since they may be stale"
		result.Warnings = append(result.Warnings, config.Problem{Message: warning})
	}
	if err := rollcall.Probe(ctx, c.fleet, state, state.Target, adding); err != nil {
		return result, err
	}
	aboutTogether, err := c.regrouper.VetPool(ctx, state, pool.Table)
	if err != nil {
		return result, err
	}
	result.Warnings = append(result.Warnings, aboutTogether...)
	if request.DryRun {
		return result, nil
	}

	joined, err := moves.Join(ctx, c.fleet, c.states, state, pool.Table.Nodes(), trust.Adopt)
	if err != nil {
		return Imported{}, err
	}
	err = c.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		return publishPool(ctx, tx, latest, pool.Table, joined)
	})
	if err != nil {
		return result, err
	}
	result.Changed = true
	c.log.Info("imported a pool", "pool", pool.Name, "shards", len(servers))
	return result, nil
}

// asAddition returns the request that would add the pool's servers, so that they get
// the checks of any that join. It is never carried out: Wipe only lets them have keys.
func asAddition(pool topology.Table) move.Request {
	adding := move.Request{Kind: move.Add, Wipe: true}
	for _, m := range pool.Ring.Members() {
		adding.Shards = append(adding.Shards, move.Shard{ID: m.ID, Addr: pool.Addrs[m.ID], Weight: m.Weight})
	}
	return adding
}

// describeServers calls the pool's servers, and refuses any that is another deployment's.
func (c *Configurer) describeServers(
	ctx context.Context, state *deployment.State, pool topology.Table, members []move.Shard,
) ([]ImportedShard, error) {
	shares := move.Shares(pool.Ring)
	reports := rollcall.Inspect(ctx, c.fleet, state.Layout, pool.Nodes())
	var servers []ImportedShard
	for _, s := range members {
		report := reports[s.Node()]
		if report.OwnedByOther(state) {
			return nil, move.Refuse("%s is a shard of another Stoker deployment: tear that down first", s.Addr)
		}
		servers = append(servers, ImportedShard{Shard: s, Share: shares[s.ID], Keys: report.Keys})
	}
	return servers, nil
}

// publishPool makes the pool the ring, within a Change.
func publishPool(ctx context.Context, tx control.Conn, state *deployment.State, pool topology.Table, joined moves.Joined) error {
	if !state.Empty() {
		return errHasShards
	}
	if !slices.Equal(pool.Ring.Together(), state.Config.Together) {
		return move.Refuse("plain_keys.together has changed meanwhile: import the pool again")
	}
	next := state.With(joined.WithTerms(*state.Layout))
	next.Source = pool
	next.Target = pool
	next.AwaitsTakeover = true

	// The recorded positions are by another hash than the pool's.
	if err := admindb.ForgetHotKeys(ctx, tx); err != nil {
		return err
	}
	if len(state.Config.Families.All()) == 0 {
		_, err := tx.Publish(ctx, next)
		return err
	}

	// The pool's keys may be stale. The configuration is saved as if
	// there had been no families, so that each is new, and is held and flushed.
	next.Config = new(*state.Config)
	next.Config.Families = family.Set{}
	_, err := publishAndSave(ctx, tx, next, state.Config)
	return err
}
