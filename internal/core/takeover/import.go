package takeover

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/pkg/ring"
)

// firstHashes is those of twemproxy's hashes that the first release knows.
var firstHashes = []ring.Hash{ring.FNV1a64, ring.MD5, ring.Murmur}

// CheckImport returns a move.Refusal if the deployment cannot take a pool that hashes so.
func CheckImport(state *deployment.State, hashing ring.Hashing) error {
	knownAtFirst := slices.Contains(firstHashes, hashing.Hash) && hashing.Modulus == 0
	if state.Config.Format == config.FirstFormat && !knownAtFirst {
		return move.Refuse("a process of the first release can read only a ring of ketama with fnv1a_64, md5 or murmur: run `admin upgrade` first")
	}
	return nil
}

// Warnings returns what an operator should know of the ring of a pool.
func Warnings(pool *ring.Ring) (warnings []string) {
	if pool.Hashing().Tag == "" {
		warnings = append(warnings, "the pool has no hash_tag, and after the takeover the keys of a script must share one: "+
			"if scripts use keys like {user:1}:a and {user:1}:b, run `admin takeover --hash-tag '{}'`, and for other keys add --together PREFIX")
	}
	if len(pool.Members()) > 1 && len(pool.Spans()) == 1 {
		warnings = append(warnings, "the pool puts every key on "+pool.OwnerAt(0)+", as ketama does with crc32: "+
			"after the takeover, remove the other shards and add them again to give them a share")
	}
	return warnings
}
