package works

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/bench/must"
)

// numbered returns n keys that count up from prefix0.
func numbered(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, i)
	}
	return keys
}

// idOf returns the row of a key of family kv.
func idOf(key string) int64 {
	return must.Get(strconv.ParseInt(strings.TrimPrefix(key, "kv:"), 10, 64))
}

// shuffled returns keys in an order that is the same in every run.
func shuffled(keys []string) []string {
	keys = slices.Clone(keys)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	return keys
}

// packed puts keys side by side in memory. Otherwise fetching one would take longer than the call for it.
func packed(keys []string) []string { return strings.Fields(strings.Join(keys, " ")) }

// renamed returns a peer's copies of keys, which are as long and which no family matches.
func renamed(keys []string, prefix string) []string {
	copies := make([]string, len(keys))
	for i, key := range keys {
		copies[i] = prefix + key[len(prefix):]
	}
	return copies
}

// distinct returns each of keys once, sorted.
func distinct(keys []string) []string { return slices.Compact(slices.Sorted(slices.Values(keys))) }
