// Package keyspace serves the commands on all keys of a database: SCAN, KEYS, DBSIZE, RANDOMKEY, FLUSHDB and FLUSHALL.
// Each goes through the shards by short SCANs, so that it holds none up, and shows only what a client could read.
//
// Read pages.go first, for one step of that. commands.go has the commands, and census.go the estimate for INFO.
package keyspace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/scan"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

const (
	// maxTries bounds the rings that one step is tried under.
	maxTries = 5
	// A walk through all keys takes walkStep at a time, and ends within walkTime.
	walkStep = 10_000
	walkTime = 10 * time.Minute
)

// View is the keys that one client can see.
type View struct {
	Ctx      context.Context
	Reader   *reader.Client
	User     *rights.User
	Database topology.Database
	Version  resp.Version
	// Turns bounds the KEYS and DBSIZE of all clients that run at once, since each takes memory for every key.
	Turns *semaphore.Weighted
	// Call gives calls on plain keys their outcomes.
	Call func(calls ...*plainkeys.Call)
}

// selection is the keys that a command asks for.
type selection struct {
	glob          scan.Glob
	everyDatabase bool
}

var everyKey = selection{glob: "*"}

// found is some keys, by their names on the shards. A key may come more than once.
type found struct{ plain, ofFamilies []string }

func (f found) names() []string { return slices.Concat(f.plain, f.ofFamilies) }

// step goes on from a cursor until it has looked at about count keys, and returns the next cursor.
func (v View) step(wanted selection, cursor uint64, count int) (keys found, next uint64, err error) {
	state := v.Reader.Fresh(v.Ctx)
	for range maxTries {
		keys, next, err = v.stepUnder(state, wanted, cursor, count)
		if errors.Is(err, shardconn.ErrFenced) {
			_, _ = v.Reader.Refresh(v.Ctx) // if it fails, the step keeps its error
		}
		if err == nil || v.Reader.State() == state {
			break
		}
		state = v.Reader.State()
	}
	return keys, next, err
}

func (v View) stepUnder(state *deployment.State, wanted selection, cursor uint64, count int) (keys found, next uint64, _ error) {
	tour, err := v.tour(state)
	if err != nil {
		return found{}, 0, err
	}
	prefix := v.prefix(state, wanted)
	place := tour.Resume(cursor)
	for count > 0 && !tour.Over(place) {
		stop := tour.Stops[place.Stop]
		size := min(count, shardconn.ScanCount)
		names, after, err := v.Reader.Fleet().Keyspace.Page(v.Ctx, state.Layout, stop, place.Cursor, prefix, size)
		if err != nil {
			return found{}, 0, err
		}
		before := len(keys.plain) + len(keys.ofFamilies)
		if err := v.sort(state, stop, wanted, names, &keys); err != nil {
			return found{}, 0, err
		}

		// A server's last page costs only what it had, so that one step goes through a small cache, as it does in Redis.
		place = place.After(after)
		if after != 0 {
			count -= size
		} else {
			count -= len(keys.plain) + len(keys.ofFamilies) - before
		}
	}

	if tour.Over(place) && state.OnCluster() { // its hash slots move with no fence
		latest, err := v.tour(state)
		if err != nil || !latest.Same(tour) {
			return keys, latest.Cursor(scan.Place{}), err
		}
	}
	return keys, tour.Cursor(place), nil
}

func (v View) tour(state *deployment.State) (scan.Tour, error) {
	if err := state.CheckOwn(); err != nil {
		return scan.Tour{}, err
	}
	return v.Reader.Fleet().Keyspace.Tour(v.Ctx, state.Layout)
}

// prefix returns how the names of all wanted keys begin on a shard.
func (v View) prefix(state *deployment.State, wanted selection) string {
	hasOtherNames := func(f *family.Family) bool { return f.CommonPrefix() != f.Pattern.Prefix() }
	if wanted.everyDatabase || v.Database == 0 && slices.ContainsFunc(state.Config.Families.All(), hasOtherNames) {
		return ""
	}
	return v.Database.Name(wanted.glob.Prefix())
}

// sort adds to keys those of a page that are wanted. A family's key counts only if it has a value that would be served.
func (v View) sort(state *deployment.State, stop scan.Stop, wanted selection, names []string, keys *found) error {
	var cached []string
	for _, name := range names {
		f, _ := state.Config.Families.Of(name)
		switch {
		case !stop.Shows(state.Layout, name):
		case f != nil && (v.Database == 0 || wanted.everyDatabase) && v.Reader.Cacheable(state, f):
			cached = append(cached, name)
		case f == nil && state.IsPlain(name) && v.shows(wanted, name):
			keys.plain = append(keys.plain, name)
		}
	}

	fleet := v.Reader.Fleet()
	cached, err := fleet.Unpack(v.Ctx, state.Layout, stop.Node, cached)
	if err != nil {
		return err
	}
	cached = slices.DeleteFunc(cached, func(name string) bool { return !v.shows(wanted, family.Original(name)) })
	for i, entry := range fleet.Present(v.Ctx, state.Layout, stop.Side, cached) {
		if entry.Err != nil {
			return entry.Err
		}
		if entry.State == keystate.Found {
			keys.ofFamilies = append(keys.ofFamilies, family.Original(cached[i]))
		}
	}
	return nil
}

func (v View) shows(wanted selection, name string) bool {
	database, key := topology.CutDatabase(name)
	return (wanted.everyDatabase || database == v.Database) && v.User.Covers(key) && wanted.glob.Matches(key)
}

// walk visits at least the wanted keys that are there throughout.
func (v View) walk(wanted selection, visit func(found) error) error {
	var cancel context.CancelFunc
	v.Ctx, cancel = context.WithTimeoutCause(v.Ctx, walkTime, fmt.Errorf("the keys have not been gone through in %v: use SCAN", walkTime))
	defer cancel()

	var cursor uint64
	for {
		keys, next, err := v.step(wanted, cursor, walkStep)
		if err == nil {
			err = visit(keys)
		}
		if err != nil {
			return cmp.Or(context.Cause(v.Ctx), err)
		}
		if next == 0 {
			return nil
		}
		cursor = next
	}
}

// keysOf returns names as the client spells them, each once.
func (v View) keysOf(names []string) []string {
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = strings.TrimPrefix(name, v.Database.Prefix())
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}
