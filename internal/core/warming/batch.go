package warming

import (
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
)

// Group is the keys of one family in a batch, sorted and each once.
type Group struct {
	Keys []string
	// Copy says that the values come from the keys' source, and not from Postgres.
	Copy bool
}

// Fillable returns the keys of a batch that can be filled, by family. A key is loaded if the caller may use
// Postgres and Stoker has the family's query. Otherwise it is copied, for which it must be moving.
func Fillable(state *deployment.State, keys []string, mayLoad bool) map[*family.Family]Group {
	groups := map[*family.Family]Group{}
	for _, key := range keys {
		// The keys may have been listed under another configuration.
		f, canonical, err := state.Config.Families.Resolve(key)
		if err != nil || canonical != key || family.IsGroup(key) || !state.Cacheable(f) {
			continue
		}

		load := mayLoad && f.Load != ""
		if load || state.Config.Warmup.Copy && state.Moving(key) {
			groups[f] = Group{Keys: append(groups[f].Keys, key), Copy: !load}
		}
	}

	for f, group := range groups {
		slices.Sort(group.Keys)
		group.Keys = slices.Compact(group.Keys)
		groups[f] = group
	}
	return groups
}

// Fault is the kind of error that kept a key from being stored.
type Fault int

const (
	// Harmless is no error, or that a write or a reader overtook the warm-up.
	Harmless Fault = iota
	// Permanent would come again, so the key is given up.
	Permanent
	// Passing may not come again, so the whole batch is tried again.
	Passing
)

// Tally is the outcome of a batch.
type Tally struct {
	Leased, Stored, Failed int
	Slowest                time.Duration // of its queries
	Problem                string        // why the last of the failed keys failed
	Err                    error         // the first reason to try the batch again; nil if it is finished
}

// Note counts the error of one key.
func (t *Tally) Note(fault Fault, err error) {
	switch {
	case fault == Permanent:
		t.Failed++
		t.Problem = err.Error()
	case fault == Passing && t.Err == nil:
		t.Err = err
	}
}

// Skipped returns how many keys of a finished batch needed nothing: they were cached already, or overtaken.
func (t *Tally) Skipped(batchSize int) int { return batchSize - t.Stored - t.Failed }

// AddEarlier counts the keys that an earlier try of the batch has stored. One that has been stored again, on another shard, counts once.
func (t *Tally) AddEarlier(stored, batchSize int) {
	t.Stored = min(t.Stored+stored, batchSize-t.Failed)
}
