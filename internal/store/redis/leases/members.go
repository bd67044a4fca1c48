package leases

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// headerBytes is how much of a member's field comes before its value. script/lua/group.lua has the form.
const headerBytes = 14

// sameKind is the keys of a batch that are all members of groups, or none.
type sameKind struct {
	shardpool.Batch
	// hashes has the Redis key of each member. It is nil for ordinary keys.
	hashes []string
}

// run calls the script for the batch's kind. Each member goes between own and more.
func (b sameKind) run(
	ctx context.Context, backend shardconn.Backend, code script.Pair, epoch int64, own, more []any,
) *redis.Cmd {
	if b.hashes == nil {
		return backend.Run(ctx, code.Keys, epoch, b.Keys, append(own, more...)...)
	}
	for _, member := range b.Keys {
		own = append(own, member)
	}
	return backend.Run(ctx, code.Members, epoch, b.hashes, append(own, more...)...)
}

// byKind returns a Fetch that calls fetch for a batch's ordinary keys, and for its members.
func byKind(
	layout *topology.Layout, fetch func(context.Context, shardconn.Backend, sameKind) ([]keystate.Entry, error),
) shardpool.Fetch {
	return func(ctx context.Context, backend shardconn.Backend, batch shardpool.Batch) ([]keystate.Entry, error) {
		if !slices.ContainsFunc(batch.Keys, func(key string) bool { return layout.Place(key) != key }) {
			return fetch(ctx, backend, sameKind{Batch: batch})
		}

		all := make([]keystate.Entry, len(batch.Keys))
		for _, ofMembers := range []bool{false, true} {
			some, places := pickKind(layout, batch, ofMembers)
			if len(places) == 0 {
				continue
			}
			entries, err := fetch(ctx, backend, some)
			if err != nil {
				return nil, err
			}
			for i, place := range places {
				all[place] = entries[i]
			}
		}
		return all, nil
	}
}

// pickKind returns the keys of one kind, and the place of each in the batch.
func pickKind(layout *topology.Layout, batch shardpool.Batch, ofMembers bool) (some sameKind, places []int) {
	some.Node = batch.Node
	for i, key := range batch.Keys {
		hash := layout.Place(key)
		if isMember := hash != key; isMember != ofMembers {
			continue
		}
		places = append(places, i)
		some.Keys = append(some.Keys, key)
		some.Indexes = append(some.Indexes, batch.Indexes[i])
		if ofMembers {
			some.hashes = append(some.hashes, hash)
		}
	}
	return some, places
}

// memberEntries reads the fields of members as valueEntries does a reply to MGET. now is the server's time.
func memberEntries(fields []string, now time.Time) []keystate.Entry {
	entries := make([]keystate.Entry, len(fields))
	for i, field := range fields {
		if len(field) < headerBytes || keystate.State(field[0]-'0') != keystate.Found {
			continue
		}
		ends, _ := strconv.ParseInt(field[1:headerBytes], 10, 64) // 0 if it is no number
		if ends > now.UnixMilli() {
			entries[i] = keystate.Entry{State: keystate.Found, Value: bytesOf(field[headerBytes:])}
		}
	}
	return entries
}

// groupsAtOnce bounds the reply of the script members.
const groupsAtOnce = 16

// Unpack returns some Redis keys of n, with each group replaced by its members.
func (s *Store) Unpack(ctx context.Context, layout *topology.Layout, n topology.Node, names []string) ([]string, error) {
	keys := slices.DeleteFunc(slices.Clone(names), family.IsGroup)
	groups := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !family.IsGroup(name) })
	for some := range slices.Chunk(groups, groupsAtOnce) {
		err := s.pool.OnControl(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) error {
			members, err := backend.Run(ctx, script.Members, layout.Epoch, some).StringSlice()
			keys = append(keys, members...)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return keys, nil
}
