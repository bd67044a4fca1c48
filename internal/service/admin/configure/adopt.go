package configure

import (
	"cmp"
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// longestListening bounds how long Adopt listens for another's heartbeats.
const longestListening = 30 * time.Second

// Adoption is a request to make a copy of the database the deployment's own.
type Adoption struct {
	// Fresh makes the copy a new deployment with no shards, beside the original.
	Fresh bool `json:"fresh,omitempty"`
}

// Adopted is the outcome of Adopt.
type Adopted struct {
	Fresh bool `json:"fresh"`
	// Shards names those that the deployment now has.
	Shards []string `json:"shards"`
}

// Adopt binds the deployment to this database. Unless the request is Fresh, it refuses while the original still uses the shards.
func (c *Configurer) Adopt(ctx context.Context, request Adoption) (Adopted, error) {
	adopted := Adopted{Fresh: request.Fresh, Shards: []string{}}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return adopted, err
	}
	if state.Original == nil {
		return adopted, move.Refuse("this database is the deployment's own already, so there is nothing to adopt")
	}

	if request.Fresh {
		err = c.refuseSharedKafka(ctx)
	} else {
		err = c.refuseLiveOriginal(ctx, state.Original)
	}
	if err != nil {
		return adopted, err
	}

	err = c.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		if !latest.Same(state) {
			return move.Refuse("the deployment has changed meanwhile: see `admin status`")
		}
		if err := tx.Rebind(ctx, request.Fresh); err != nil || !request.Fresh {
			return err
		}
		return startAfresh(ctx, tx, latest)
	})
	if err != nil {
		return adopted, err
	}
	c.log.Warn("adopted this database", "fresh", request.Fresh)

	state, err = c.states.Refresh(ctx)
	if err != nil {
		return adopted, err
	}
	for _, n := range state.Nodes() {
		adopted.Shards = append(adopted.Shards, n.ID)
	}
	return adopted, nil
}

// startAfresh publishes a copy's own state, which has no shards and no CDN, and forgets what the original had under way.
func startAfresh(ctx context.Context, tx control.Conn, copied *deployment.State) error {
	if err := admindb.ForgetShards(ctx, tx); err != nil {
		return err
	}
	own := copied.With(*copied.Layout)
	own.Original = nil

	// A new version is saved in any case, since the stored one has the CDN.
	version, err := tx.SaveConfig(ctx, own.Config, []invalidation.Flush{})
	if err != nil {
		return err
	}
	own.ConfigVersion = version
	_, err = tx.Publish(ctx, own)
	return err
}

// refuseLiveOriginal listens for three heartbeats. This database has written none, so a watermark that moves is another's.
func (c *Configurer) refuseLiveOriginal(ctx context.Context, original *deployment.State) error {
	before := rollcall.Inspect(ctx, c.fleet, original.Layout, original.Nodes())
	if !loop.Sleep(ctx, min(3*original.Config.Heartbeat, longestListening)) {
		return ctx.Err()
	}
	after := rollcall.Inspect(ctx, c.fleet, original.Layout, original.Nodes())

	for _, n := range original.Nodes() {
		if err := cmp.Or(before[n].Err, after[n].Err); err != nil {
			return move.Refuse("shard %s cannot tell whether the original still uses it (%v): bring it back, or use --fresh", n.ID, err)
		}
		if before[n].Watermark != after[n].Watermark {
			return move.Refuse("shard %s still gets heartbeats from another database: "+
				"stop the services there if this one is to take its place, or use --fresh for a deployment beside it", n.ID)
		}
	}
	return nil
}

// refuseSharedKafka keeps a fresh copy from taking the original's messages. No process of a copy has joined a group.
func (c *Configurer) refuseSharedKafka(ctx context.Context) error {
	if c.bus == nil {
		return nil
	}
	members, err := c.bus.Members(ctx, kafka.InvalidatorGroup)
	if err != nil || members == 0 {
		return err
	}
	return move.Refuse("the original's invalidators use this Kafka, and the two would take each other's messages: " +
		"give this copy's services another STOKER_KAFKA_BROKERS, or none")
}
