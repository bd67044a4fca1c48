package configure

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// upgradePatience is how long Upgrade waits for the shards to be sealed.
const upgradePatience = 10 * time.Second

// Upgraded is the outcome of Upgrade.
type Upgraded struct {
	Format  int  `json:"format"`
	Changed bool `json:"changed"`
	// Unsealed names the shards that a process of the first release could still use, since they have not answered.
	Unsealed []string `json:"unsealed"`
}

// Upgrade takes the deployment to the latest format. It refuses while it hears from a process that does not know that one.
// It is safe to repeat.
func (c *Configurer) Upgrade(ctx context.Context) (Upgraded, error) {
	upgraded := Upgraded{Format: config.Format, Unsealed: []string{}}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return upgraded, err
	}

	if state.Config.Format != config.Format {
		if err := c.refuseOldProcesses(ctx); err != nil {
			return upgraded, err
		}
		if err := c.refuseFailingShards(ctx, state); err != nil {
			return upgraded, err
		}
		err := c.changer.Change(ctx, func(tx control.Conn, state *deployment.State) (err error) {
			upgraded.Changed, err = saveUpgrade(ctx, tx, state)
			return err
		})
		if err != nil {
			return upgraded, err
		}
		c.log.Info("upgraded the deployment", "format", config.Format)
	}

	unsealed, err := c.awaitSeals(ctx)
	upgraded.Unsealed = append(upgraded.Unsealed, unsealed...)
	return upgraded, err
}

// saveUpgrade stores the present configuration at the latest format, within a Change. It reports false if it has that already.
func saveUpgrade(ctx context.Context, tx control.Conn, state *deployment.State) (changed bool, _ error) {
	if state.Config.Format == config.Format {
		return false, nil
	}
	next := *state.Config
	next.Format = config.Format
	next.UpgradedAt = state.Epoch + 1

	// A new invalidator may have begun an account before the first release made this deployment its own.
	if err := replication.DropAccount(ctx, tx); err != nil {
		return false, err
	}
	_, err := save(ctx, tx, state, &next, nil)
	return true, err
}

// refuseOldProcesses returns a refusal that names each process of the first release that shows itself.
func (c *Configurer) refuseOldProcesses(ctx context.Context) error {
	if c.bus == nil {
		return move.Refuse("%v", config.ErrNeedsKafka)
	}

	roles, err := c.db.RolesOfFirstRelease(ctx)
	if err != nil {
		return err
	}
	var old []string
	for _, role := range roles {
		old = append(old, fmt.Sprintf("the %s", role))
	}

	for _, group := range []string{kafka.InvalidatorGroup, kafka.WorkerGroup} {
		hosts, err := c.bus.MembersOfFirstRelease(ctx, group)
		if err != nil {
			return fmt.Errorf("ask Kafka who is in group %s: %w", group, err)
		}
		for _, host := range hosts {
			old = append(old, fmt.Sprintf("a member of group %s on %s", group, host))
		}
	}

	reporters, err := pulse.OfFirstRelease(ctx, c.db.Conn)
	if err != nil {
		return err
	}
	old = append(old, reporters...)
	if len(old) == 0 {
		return nil
	}
	return move.Refuse("some processes know only format 1: %s. Give them this release, or stop them, and try again 10 s later",
		strings.Join(old, "; "))
}

// refuseFailingShards spares the other shards a flush: Kafka keeps the clears of one that fails, and the hand-over would wait in vain.
func (c *Configurer) refuseFailingShards(ctx context.Context, state *deployment.State) error {
	reports := rollcall.Inspect(ctx, c.fleet, state.Layout, state.Nodes())
	for _, n := range state.Nodes() {
		if !reports[n].Trusted {
			return move.Refuse("shard %s is down or being repaired: bring it back, or run `admin shard remove %s --force`", n, n.ID)
		}
	}
	return nil
}

// awaitSeals seals the shards, for up to upgradePatience, and returns the ids of those that are left. The leader goes on trying.
func (c *Configurer) awaitSeals(ctx context.Context) (unsealed []string, _ error) {
	began := time.Now()
	for {
		state, err := c.states.Refresh(ctx)
		if err != nil {
			return nil, err
		}
		seal := func(n topology.Node) error { return c.fleet.Seal(ctx, state.Layout, n) }
		failed := shardconn.Each(state.FromFirstFormat(), seal)
		if len(failed) > 0 && time.Since(began) < upgradePatience && loop.Sleep(ctx, leader.PollInterval) {
			continue
		}

		for n := range failed {
			unsealed = append(unsealed, n.ID)
		}
		slices.Sort(unsealed)
		return unsealed, nil
	}
}
