// Package familykeys serves the commands that change a family's key: DEL for any family, and SET, EXPIRE and their like
// for one that the application fills.
//
// Read writer.go first, which has the commands. store.go takes their changes to the shards.
package familykeys

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

var (
	setters  = []string{"set", "setnx", "setex", "psetex"}
	amenders = []string{"expire", "pexpire", "expireat", "pexpireat", "persist", "getex", "getdel"}
)

// Serves reports whether Run takes a command.
func Serves(cmd *command.Command) bool {
	return slices.Contains(setters, cmd.Name) || slices.Contains(amenders, cmd.Name)
}

// CheckSettable returns why clients may not set a family's key, or nil.
func CheckSettable(state *deployment.State, key string) error {
	_, _, err := resolveSettable(state, key)
	return err
}

// Writer makes one client's changes.
type Writer struct {
	Ctx     context.Context
	Reader  *reader.Client
	Version resp.Version
}

// Run carries out a command of one key, and returns its reply.
func (w Writer) Run(use command.Use) ([]byte, error) {
	if slices.Contains(setters, use.Name) {
		return w.runSet(use)
	}
	ttl, err := use.ParseExpiry(use.Request.Args, time.Now())
	if err != nil {
		return nil, err
	}
	had, err := w.amend(use.Keys[0], ttl)
	if err == nil && ttl <= 0 {
		err = w.Reader.Invalidate(w.Ctx, use.Keys[0]) // for the CDN, and for a replica that may be promoted
	}

	found := had.State == keystate.Found
	switch {
	case err != nil:
		return nil, err
	case use.Name != "getex" && use.Name != "getdel":
		return resp.Bool(nil, found), nil
	case found:
		return resp.Bulk(nil, had.Value), nil
	}
	return w.Version.Null(nil), nil
}

func (w Writer) runSet(use command.Use) ([]byte, error) {
	set, err := use.ParseSet(use.Request.Args, time.Now())
	if err != nil {
		return nil, err
	}
	stored, err := w.set(set)
	switch {
	case err != nil:
		return nil, err
	case use.Name == "setnx":
		return resp.Bool(nil, stored), nil
	case stored:
		return []byte(resp.OK), nil
	}
	return w.Version.Null(nil), nil
}

// Set is SET with no option.
func (w Writer) Set(key string, value []byte) error {
	_, err := w.set(command.Set{Key: key, Value: value})
	return err
}

// Delete clears keys from every tier, and returns how many count as deleted. A key that clients
// set does if it had a value. Any other always does, since it can be loaded at any time.
func (w Writer) Delete(state *deployment.State, keys []string) (count int, _ error) {
	var settable []string
	for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
		f, canonical := state.Config.Families.Of(key)
		if f != nil && f.Settable() && !family.IsGroup(canonical) {
			settable = append(settable, canonical)
		} else {
			count++
		}
	}
	count += w.countPresent(state, settable)
	return count, w.Reader.Invalidate(w.Ctx, keys...)
}

// countPresent counts a key as missing if its shard fails.
func (w Writer) countPresent(state *deployment.State, keys []string) int {
	found := func(side topology.Side) map[string]bool {
		present := map[string]bool{}
		for i, entry := range w.Reader.Fleet().Present(w.Ctx, state.Layout, side, keys) {
			if entry.State == keystate.Found {
				present[keys[i]] = true
			}
		}
		return present
	}
	present := found(topology.Source)
	if state.Phase == topology.Draining {
		maps.Copy(present, found(topology.Target))
	}
	return len(present)
}
