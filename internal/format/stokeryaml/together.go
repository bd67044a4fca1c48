package stokeryaml

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// together reads the prefixes that are kept together, and returns them in order.
func (r *reader) together(n *yaml.Node) []string {
	items := r.sequence(n, "together")
	if len(items) > ring.MaxTogether {
		r.Add(n.Line, "together has %d prefixes: use at most %d", len(items), ring.MaxTogether)
		return nil
	}

	var prefixes []string
	for _, item := range items {
		before := len(r.Problems)
		r.checkPrefix(item, prefixes)
		if len(r.Problems) == before {
			prefixes = append(prefixes, item.Value)
		}
	}
	slices.Sort(prefixes)
	return prefixes
}

// checkPrefix adds a problem if n cannot be kept together beside some earlier prefixes.
func (r *reader) checkPrefix(n *yaml.Node, earlier []string) {
	prefix := n.Value
	overlapping := slices.IndexFunc(earlier, func(other string) bool {
		return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix)
	})
	switch {
	case n.Kind != yaml.ScalarNode:
		r.Add(n.Line, `a prefix is text: put it in quotes if it ends in a colon or begins with "{", as in "bull:"`)
	case n.Tag == "!!null" || prefix == "":
		r.Add(n.Line, `this prefix is empty: write how the keys begin, such as "bull:", or remove it`)
	case len(prefix) > ring.MaxTogetherBytes:
		r.Add(n.Line, "the prefix %.40q has %d bytes: use at most %d", prefix, len(prefix), ring.MaxTogetherBytes)
	case strings.ContainsRune(prefix, 0):
		r.Add(n.Line, "this prefix contains a NUL: end it before that")
	case topology.ReachesReserved(prefix):
		r.Add(n.Line, "the prefix %q would let a script reach Stoker's own keys, which begin with stoker: or stoker#: use another", prefix)
	case strings.HasSuffix(prefix, "*"):
		r.Add(n.Line, "%q looks like a pattern, and a prefix is plain text: leave out the *", prefix)
	case overlapping >= 0:
		r.Add(n.Line, "the prefixes %q and %q cover the same keys: keep only the shorter one", earlier[overlapping], prefix)
	}
}
