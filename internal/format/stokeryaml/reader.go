package stokeryaml

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
)

const (
	maxDuration = 365 * 24 * time.Hour
	// maxNodes bounds the work that aliases can multiply.
	maxNodes = 200_000
)

// reader turns YAML nodes into values. It notes each fault with its line and
// carries on, so that one run reports them all.
type reader struct {
	config.Problems
	nodes int
}

type fields map[string]func(value *yaml.Node)

// resolve follows an alias. It returns nil once too many nodes have been read.
func (r *reader) resolve(n *yaml.Node) *yaml.Node {
	if r.nodes++; r.nodes == maxNodes {
		r.Add(n.Line, "the file expands to more than %d values: use fewer aliases", maxNodes)
	}
	if r.nodes >= maxNodes {
		return nil
	}
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func (r *reader) mapping(n *yaml.Node, what string, known fields) {
	r.pairs(n, what, func(key, value *yaml.Node) {
		if set := known[key.Value]; set != nil {
			set(value)
		} else {
			r.Add(key.Line, "%s has no field %q: %s", what, key.Value, config.Suggest(key.Value, slices.Sorted(maps.Keys(known))))
		}
	})
}

// pairs visits a mapping's entries, with those that it merges in by "<<" first.
func (r *reader) pairs(n *yaml.Node, what string, visit func(key, value *yaml.Node)) {
	if n.Kind != yaml.MappingNode {
		r.Add(n.Line, "%s must be made of `field: value` lines", what)
		return
	}
	var own [][2]*yaml.Node
	lines := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := pair[0], r.resolve(pair[1])
		switch line, repeated := lines[key.Value]; {
		case value == nil:
			return
		case repeated:
			r.Add(key.Line, "%q is also set on line %d: keep one", key.Value, line)
		case key.Tag == "!!merge":
			r.pairs(value, what, visit)
		default:
			own = append(own, [2]*yaml.Node{key, value})
		}
		lines[key.Value] = key.Line
	}
	for _, pair := range own {
		visit(pair[0], pair[1])
	}
}

func (r *reader) sequence(n *yaml.Node, what string) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		r.Add(n.Line, "%s must be a list: begin each entry with \"- \"", what)
		return nil
	}
	var items []*yaml.Node
	for _, item := range n.Content {
		if item = r.resolve(item); item != nil {
			items = append(items, item)
		}
	}
	return items
}

func (r *reader) text(n *yaml.Node) Text {
	switch {
	case n.Kind != yaml.ScalarNode:
		r.Add(n.Line, "text is expected here: put it in quotes if it begins with \"{\" or \"[\"")
	case n.Tag == "!!null" || strings.TrimSpace(n.Value) == "":
		r.Add(n.Line, "this field is empty: give it a value or remove it")
	case strings.ContainsRune(n.Value, 0):
		r.Add(n.Line, "this value contains a NUL: remove it")
	}
	return Text{n.Value, n.Line}
}

var durationText = regexp.MustCompile(`^(0|([0-9]+(\.[0-9]+)?(ms|s|m|h))+)$`)

func (r *reader) duration(n *yaml.Node, least time.Duration) time.Duration {
	d, err := time.ParseDuration(n.Value)
	switch {
	case err != nil || !durationText.MatchString(n.Value):
		r.Add(n.Line, "%q is not a duration: write a number with ms, s, m or h, such as 30s, 5m or 24h", n.Value)
	case d < least || d > maxDuration:
		r.Add(n.Line, "the duration %s is out of range: use %v to %.0fh", n.Value, least, maxDuration.Hours())
	default:
		return d
	}
	return least
}

var sizeText = regexp.MustCompile(`^([0-9]{1,6}) ?(MB|GB|TB)$`)

func (r *reader) size(n *yaml.Node) int64 {
	if m := sizeText.FindStringSubmatch(n.Value); m != nil {
		if count, _ := strconv.ParseInt(m[1], 10, 64); count > 0 {
			return count << map[string]int{"MB": 20, "GB": 30, "TB": 40}[m[2]]
		}
	}
	r.Add(n.Line, "%q is not a size: write a whole number above 0 with MB, GB or TB, such as 4GB", n.Value)
	return 0
}

func (r *reader) integer(n *yaml.Node, least, most int) int {
	v, err := strconv.Atoi(strings.ReplaceAll(n.Value, "_", ""))
	if err != nil || v < least || v > most {
		r.Add(n.Line, "%q is not a whole number from %d to %d", n.Value, least, most)
	}
	return v
}

func (r *reader) percentage(n *yaml.Node) int {
	v, err := ParsePercentage(n.Value)
	if err != nil {
		r.Add(n.Line, "%v", err)
	}
	return v
}

// ParsePercentage reads a percentage such as 90%. The sign is needed, as 1 could mean all.
func ParsePercentage(text string) (int, error) {
	digits, signed := strings.CutSuffix(text, "%")
	v, err := strconv.Atoi(digits)
	if !signed || err != nil || v < 0 || v > 100 {
		return 0, fmt.Errorf("%q is not a percentage: write a whole one from 0%% to 100%%", text)
	}
	return v, nil
}

func (r *reader) boolean(n *yaml.Node) (b bool) {
	if n.Tag == "!!null" || n.Decode(&b) != nil {
		r.Add(n.Line, "%q is neither true nor false", n.Value)
	}
	return b
}

func choice[T ~string](r *reader, n *yaml.Node, choices ...T) T {
	if !slices.Contains(choices, T(n.Value)) {
		names := make([]string, len(choices))
		for i, c := range choices {
			names[i] = string(c)
		}
		r.Add(n.Line, "%q is not a choice here: use %s or %s", n.Value, strings.Join(names[:len(names)-1], ", "), names[len(names)-1])
	}
	return T(n.Value)
}
