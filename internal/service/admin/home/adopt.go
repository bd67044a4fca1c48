package home

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/provenance"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// longestHeartbeat bounds how long Adopt listens, which is for three heartbeats.
const longestHeartbeat = 10 * time.Second

// Adoption is a request to make a copy of the database the deployment's own.
type Adoption struct {
	// Fresh makes the copy a new deployment with no shards, beside the original.
	Fresh bool `json:"fresh,omitempty"`
	// Wipe allows the shards to be emptied, if they have seen a later ring than the copy has.
	Wipe bool `json:"wipe,omitempty"`
}

// Adopted is the outcome of Adopt.
type Adopted struct {
	Fresh bool `json:"fresh"`
	// PlainKeysKept is false if the shards are being emptied.
	PlainKeysKept bool `json:"plain_keys_kept"`
	// Shards names those that the deployment now has.
	Shards []string `json:"shards"`
}

// Adopt binds the deployment to this database. Unless the request is Fresh, it refuses while the original still uses the shards.
func (k *Keeper) Adopt(ctx context.Context, request Adoption) (Adopted, error) {
	adopted := Adopted{Fresh: request.Fresh, Shards: []string{}}
	state, err := k.states.Refresh(ctx)
	if err != nil {
		return adopted, err
	}
	if state.Standing == deployment.Own {
		return adopted, move.Refuse("this database is the deployment's own already, so there is nothing to adopt")
	}

	rebinding, err := k.vet(ctx, state, request, &adopted)
	if err != nil {
		return adopted, err
	}

	if err := replication.DropIdleSlot(ctx, k.db); err != nil {
		return adopted, err
	}

	err = k.db.ChangeAnywhere(ctx, func(tx control.Conn, latest *deployment.State) error {
		if !latest.Same(state) {
			return move.Refuse("the deployment has changed meanwhile: see `admin status`")
		}
		if err := tx.Rebind(ctx, rebinding); err != nil || !request.Fresh {
			return err
		}
		return startAfresh(ctx, tx, latest)
	})
	if err != nil {
		return adopted, err
	}
	k.forgetSounds()
	k.log.Warn("adopted this database", "fresh", request.Fresh)

	state, err = k.states.Refresh(ctx)
	if err != nil {
		return adopted, err
	}
	for _, n := range state.Nodes() {
		adopted.Shards = append(adopted.Shards, n.ID)
	}
	return adopted, nil
}

// vet returns how to carry out a request, or a refusal. It tells outcome what will become of the plain keys.
func (k *Keeper) vet(ctx context.Context, state *deployment.State, request Adoption, outcome *Adopted) (control.Rebinding, error) {
	rebinding := control.Rebinding{NewID: request.Fresh, Hosts: k.hosts}
	problems, err := replication.CheckServer(ctx, k.db.Conn, !state.Config.Debezium.On())
	if err != nil {
		return rebinding, err
	}
	if len(problems) > 0 {
		return rebinding, move.Refuse("no change could be captured here: %v", problems)
	}
	if request.Fresh {
		if state.Standing == deployment.InDoubt && k.stillListening() {
			return rebinding, move.Refuse("this may be the original, whose ring --fresh would drop for good: see `admin status` in a few seconds")
		}
		return rebinding, k.refuseSharedKafka(ctx)
	}

	stored := state.Original
	reports, err := k.awaitQuiet(ctx, stored)
	if err != nil {
		return rebinding, err
	}
	rebinding.Adoptions = 1 + max(provenance.Adoptions(stored.Incarnation), provenance.LatestAdoption(stored, reports))
	outcome.PlainKeysKept = true
	for n, report := range reports {
		if report.Epoch <= stored.Epoch || report.OwnedByOther(stored) {
			continue
		}
		if !request.Wipe {
			return rebinding, move.Refuse("shard %s has seen epoch %d, and this copy ends at %d, so plain keys may not be where it expects: "+
				"make the copy after stopping the original's services, or add --wipe to empty the shards", n.ID, report.Epoch, stored.Epoch)
		}
		outcome.PlainKeysKept = false
	}
	return rebinding, nil
}

func (k *Keeper) stillListening() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.doubt == "" || k.doubt == provenance.StillListening
}

// startAfresh publishes a copy's own state, which has no shards and no CDN, and forgets what the original had under way.
func startAfresh(ctx context.Context, tx control.Conn, copied *deployment.State) error {
	if err := admindb.ForgetShards(ctx, tx); err != nil {
		return err
	}
	own := copied.With(*copied.Layout)

	// A new version is saved in any case, since the stored one has the CDN.
	version, err := tx.SaveConfig(ctx, own.Config, []invalidation.Flush{})
	if err != nil {
		return err
	}
	own.ConfigVersion = version
	_, err = tx.Publish(ctx, own)
	return err
}

// awaitQuiet listens until the shards are quiet, and returns their last reports. If none answers, the operator's word stands.
func (k *Keeper) awaitQuiet(ctx context.Context, stored *deployment.State) (health.Reports, error) {
	// Heartbeats from before the operator stopped the original do not count.
	var ear provenance.Ear
	interval := min(stored.Config.Heartbeat, longestHeartbeat)
	for {
		reports := rollcall.Inspect(ctx, k.fleet, stored.Layout, stored.Nodes())
		switch ear.Listen(beatsOf(reports), interval, time.Now()) {
		case provenance.Quiet, provenance.NoAnswer:
			return reports, nil
		case provenance.Beating, provenance.Lasting:
			return nil, move.Refuse("its shards still get heartbeats from another database: " +
				"stop the services there if this one is to take its place, or use --fresh for a deployment beside it")
		case provenance.Listening:
		}
		if !loop.Sleep(ctx, Interval) {
			return nil, ctx.Err()
		}
	}
}

// refuseSharedKafka keeps a fresh copy from taking the original's messages. No process of a copy has joined a group.
func (k *Keeper) refuseSharedKafka(ctx context.Context) error {
	if k.bus == nil {
		return nil
	}
	members, err := k.bus.Members(ctx, kafka.InvalidatorGroup)
	if err != nil || members == 0 {
		return err
	}
	return move.Refuse("the original's invalidators use this Kafka, and the two would take each other's messages: " +
		"give this copy's services another STOKER_KAFKA_BROKERS, or none")
}
