package reader

import (
	"context"
	"errors"
	"slices"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// route is the way in which a key is read.
type route int

const (
	fromPrimary  route = iota // with the cheapest command that the shard has
	fromReplicas              // from any server of the shard that is recent enough
	intoL1                    // together with its TTL, which L1 needs
	pastCache                 // from Postgres, without asking the shard
)

// lookUp asks the shards for the wants that have no answer yet. With giveUp, it leaves them all to Postgres.
func (r *round) lookUp(ctx context.Context, wants []*Want, giveUp bool) {
	var forReplicas, forL1 []*Want
	forPrimary := make([]*Want, 0, 16) // a small read keeps this on the stack

	for _, want := range wants {
		if want.answered() {
			continue
		}
		way, subscription := r.routeOf(want)
		want.admission = l1store.Admission{}

		switch {
		case giveUp || way == pastCache:
			r.uncached = append(r.uncached, want)
		case want.Timed:
			want.timing = l1.Admission{Subscription: r.feeds.SubscriptionFor(r.state, want.Key), Taken: uptime.Now()}
			forL1 = append(forL1, want)
		case way == intoL1:
			want.admission = r.l1.Admit(want.family.Place(want.Key), r.state, subscription, uptime.Now())
			forL1 = append(forL1, want)
		case way == fromReplicas:
			forReplicas = append(forReplicas, want)
		default:
			forPrimary = append(forPrimary, want)
		}
	}

	layout := r.state.Layout
	if len(forPrimary) > 0 {
		r.sortReplies(ctx, forPrimary, r.fleet.Get(ctx, layout, keysOf(forPrimary)))
	}
	if len(forReplicas) > 0 {
		r.sortReplies(ctx, forReplicas, r.fleet.Spread(ctx, layout, keysOf(forReplicas), r.replicaMayServe))
	}
	if len(forL1) > 0 {
		r.sortReplies(ctx, forL1, r.fleet.Peek(ctx, layout, layout.Serving(), keysOf(forL1)))
	}
}

// routeOf chooses how to read want. With intoL1, it also returns the subscription that the entry will depend on.
func (r *round) routeOf(want *Want) (route, *l1.Subscription) {
	// Rule held-family: a held family is read from Postgres and not cached. Without it: a family's query changes;
	// a reader is given a value of the old query, or stores one that capture does not yet know to clear.
	if !r.Cacheable(r.state, want.family) {
		return pastCache, nil
	}

	wantsL1 := r.l1.Enabled() && r.l1Limit(want) > 0
	bypassesOnLag := want.family.OnLag == family.Bypass
	if wantsL1 || bypassesOnLag {
		subscription := r.feeds.SubscriptionFor(r.state, want.Key)
		now := uptime.Now()
		if bypassesOnLag && !subscription.Timely(now) {
			return pastCache, nil
		}
		if wantsL1 && subscription.Live(now) {
			return intoL1, subscription
		}
	}

	if r.readsFromReplicas(want) {
		return fromReplicas, nil
	}
	return fromPrimary, nil
}

// readsFromReplicas reports whether want's shard is one whose replicas serve reads. A family that clients
// may SET is never read there, because a replica could miss the client's own SET. Nor is a group.
func (r *round) readsFromReplicas(want *Want) bool {
	listed := r.state.Config.ReplicaReads.Shards
	if len(listed) == 0 || want.family.Settable() || want.family.Group != nil {
		return false
	}
	return slices.Contains(listed, r.state.Holder(r.state.Serving(), want.Key).ID)
}

// replicaMayServe reports whether a replica has passed this client's last Sync, and is within max_lag.
func (r *round) replicaMayServe(replica watermark.Watermark) bool {
	return replica.LSN >= r.feeds.Synced() && r.states.Age(replica.Time) <= r.state.Config.ReplicaReads.MaxLag
}

// sortReplies deals with the reply to each want, and lists the misses.
func (r *round) sortReplies(ctx context.Context, wants []*Want, replies []keystate.Entry) {
	for i, want := range wants {
		if isMiss(replies[i]) {
			r.missed = append(r.missed, want)
		} else {
			r.takeHitOrError(ctx, want, replies[i])
		}
	}
}

// isMiss reports whether a shard has replied that it has nothing under a key, or only a lease.
func isMiss(reply keystate.Entry) bool { return !reply.Known() && reply.Err == nil }

// takeHitOrError answers want with a hit. After an error, it lists want for a later step of the round.
func (r *round) takeHitOrError(ctx context.Context, want *Want, reply keystate.Entry) {
	switch {
	case reply.Known():
		want.Entry = reply
		r.count(want, figures.Redis)
		checkExpiry := r.noteHit(want.Key, len(reply.Value))
		if checkExpiry && reply.State == keystate.Found {
			r.renewals.suggest(ctx, want.Key, want.family, r.loader)
		}
		r.offerToL1(want)
	case errors.Is(reply.Err, shardconn.ErrFenced):
		r.fenced = append(r.fenced, want)
	default:
		r.counters.ShardErrors.Add(1)
		r.uncached = append(r.uncached, want)
	}
}
