package stokeryaml

import (
	"maps"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
)

// maxNodes bounds the work that aliases can multiply.
const maxNodes = 200_000

// reader turns YAML nodes into values. It records each fault with its line and carries on, so that
// one run reports them all. Its methods take `what` to name the node in a message.
type reader struct {
	config.Problems
	nodesRead int
}

// fields has, for each field that a mapping may have, the function that reads its value.
type fields map[string]func(value *yaml.Node)

// resolve follows an alias. It returns nil once too many nodes have been read.
func (r *reader) resolve(n *yaml.Node) *yaml.Node {
	r.nodesRead++
	if r.nodesRead == maxNodes {
		r.Add(n.Line, "the file expands to more than %d values: use fewer aliases", maxNodes)
	}
	if r.nodesRead >= maxNodes {
		return nil
	}

	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// mapping reads the fields that are known, in the file's order, and reports the others.
func (r *reader) mapping(n *yaml.Node, what string, known fields) {
	r.pairs(n, what, func(key, value *yaml.Node) {
		read, ok := known[key.Value]
		if !ok {
			suggestion := config.Suggest(key.Value, slices.Sorted(maps.Keys(known)))
			r.Add(key.Line, "%s has no field %q: %s", what, key.Value, suggestion)
			return
		}
		read(value)
	})
}

// soundMapping is mapping, and reports whether it found no problem. Only then should the
// fields be checked together, or one that is misspelt would be reported as missing too.
func (r *reader) soundMapping(n *yaml.Node, what string, known fields) bool {
	before := len(r.Problems)
	r.mapping(n, what, known)
	return len(r.Problems) == before
}

// section returns the function that reads a field whose value is a mapping.
func (r *reader) section(what string, known fields) func(*yaml.Node) {
	return func(n *yaml.Node) { r.mapping(n, what, known) }
}

// pairs visits a mapping's entries. Those that it merges in by "<<" come first, so that its own override them.
func (r *reader) pairs(mapping *yaml.Node, what string, visit func(key, value *yaml.Node)) {
	if mapping.Kind != yaml.MappingNode {
		r.Add(mapping.Line, "%s must be made of `field: value` lines", what)
		return
	}

	type entry struct{ key, value *yaml.Node }
	var own []entry
	lineOfKey := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := pair[0]
		value := r.resolve(pair[1])
		if value == nil {
			return
		}

		earlier, repeated := lineOfKey[key.Value]
		lineOfKey[key.Value] = key.Line
		switch {
		case repeated:
			r.Add(key.Line, "%q is also set on line %d: keep one", key.Value, earlier)
		case key.Tag == "!!merge":
			r.pairs(value, what, visit)
		default:
			own = append(own, entry{key: key, value: value})
		}
	}

	for _, e := range own {
		visit(e.key, e.value)
	}
}

// sequence returns the items of a list.
func (r *reader) sequence(n *yaml.Node, what string) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		r.Add(n.Line, "%s must be a list: begin each entry with \"- \"", what)
		return nil
	}

	var items []*yaml.Node
	for _, written := range n.Content {
		if item := r.resolve(written); item != nil {
			items = append(items, item)
		}
	}
	return items
}
