package stokeryaml

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// Each function here reads one value. If that is at fault, it adds a problem and returns something to go on with.

const maxDuration = 365 * 24 * time.Hour

// text reads text that is not blank.
func (r *reader) text(n *yaml.Node) Text {
	switch {
	case n.Kind != yaml.ScalarNode:
		r.Add(n.Line, "text is expected here: put it in quotes if it begins with \"{\" or \"[\"")
	case n.Tag == "!!null" || strings.TrimSpace(n.Value) == "":
		r.Add(n.Line, "this field is empty: give it a value or remove it")
	case strings.ContainsRune(n.Value, 0):
		r.Add(n.Line, "this value contains a NUL: remove it")
	}
	return Text{Value: n.Value, Line: n.Line}
}

// sql reads a query. It drops a final semicolon, since the query will stand inside another.
func (r *reader) sql(n *yaml.Node) Text {
	query := r.text(n)
	query.Value = strings.TrimRight(commentedEnd.ReplaceAllString(query.Value, ""), "; \t\n")
	return query
}

// commentedEnd matches a semicolon that only comments follow. With a quote among them, it could be inside a text.
var commentedEnd = regexp.MustCompile(`;(\s*--[^\n'"$]*)+\s*$`)

var plainName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,199}$`)

// name reads the name of something in another system, such as a topic or a header.
func (r *reader) name(n *yaml.Node) string {
	if !plainName.MatchString(n.Value) {
		r.Add(n.Line, "%q must be made of letters, digits, dots, dashes and underscores", n.Value)
	}
	return n.Value
}

// durationText is stricter than Go: it has no sign, and no unit below a millisecond.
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

var (
	sizeText  = regexp.MustCompile(`^([0-9]{1,6}) ?(MB|GB|TB)$`)
	unitBytes = map[string]int64{"MB": 1 << 20, "GB": 1 << 30, "TB": 1 << 40}
)

// size reads a size such as 4GB, and returns its bytes.
func (r *reader) size(n *yaml.Node) int64 {
	if match := sizeText.FindStringSubmatch(n.Value); match != nil {
		if count, _ := strconv.ParseInt(match[1], 10, 64); count > 0 {
			return count * unitBytes[match[2]]
		}
	}
	r.Add(n.Line, "%q is not a size: write a whole number above 0 with MB, GB or TB, such as 4GB", n.Value)
	return 0
}

var unitSeconds = map[string]float64{"s": 1, "m": 60, "h": 3600}

// rate reads a rate such as 5/m, and returns how many that is in a second.
func (r *reader) rate(n *yaml.Node) float64 {
	digits, unit, _ := strings.Cut(n.Value, "/")
	count, err := strconv.Atoi(digits)
	seconds, knownUnit := unitSeconds[unit]
	if err != nil || count < 1 || !knownUnit {
		r.Add(n.Line, "%q is not a rate: write a whole number with /s, /m or /h, such as 5/m", n.Value)
		return 0
	}
	return float64(count) / seconds
}

// integer reads a whole number, which may have underscores between its digits.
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

// choice reads one of two or more words.
func choice[T ~string](r *reader, n *yaml.Node, choices ...T) T {
	chosen := T(n.Value)
	if slices.Contains(choices, chosen) {
		return chosen
	}

	last := len(choices) - 1
	var others []string
	for _, other := range choices[:last] {
		others = append(others, string(other))
	}
	r.Add(n.Line, "%q is not a choice here: use %s or %s", n.Value, strings.Join(others, ", "), choices[last])
	return chosen
}
