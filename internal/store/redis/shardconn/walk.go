package shardconn

import (
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	// BatchKeys bounds one script, which blocks Redis while it runs.
	BatchKeys = 500
	// ScanCount is how many keys a walk should have each SCAN look at.
	ScanCount = 2 * BatchKeys
)

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// WithPrefix returns SCAN's pattern for the keys that begin with prefix.
func WithPrefix(prefix string) string { return globEscaper.Replace(prefix) + "*" }

// Pager gives one page of a server's keys, as SCAN does.
type Pager func(cursor uint64) (keys []string, next uint64, err error)

// Walk goes through every page, and visits the keys that match in batches of
// at most BatchKeys. It leaves out Stoker's own, and ends at the first error.
func Walk(page Pager, match func(key string) bool, visit func(batch []string) error) error {
	unwanted := func(key string) bool { return topology.IsOwn(key) || !match(key) }
	var (
		cursor uint64
		found  []string
	)
	for {
		keys, next, err := page(cursor)
		if err != nil {
			return err
		}
		found = append(found, slices.DeleteFunc(keys, unwanted)...)

		lastPage := next == 0
		for len(found) >= BatchKeys || lastPage && len(found) > 0 {
			size := min(len(found), BatchKeys)
			if err := visit(found[:size:size]); err != nil {
				return err
			}
			found = found[size:]
		}
		if lastPage {
			return nil
		}
		cursor = next
	}
}
