package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Problem is one fault in the file, or in the database that it describes.
type Problem struct {
	Line    int    `json:"line,omitempty"`
	Message string `json:"message"` // the cause and the fix
}

// Problems is all that was found wrong, as an error.
type Problems []Problem

// Add records a problem; line is 0 if it has none.
func (p *Problems) Add(line int, format string, args ...any) {
	*p = append(*p, Problem{Line: line, Message: fmt.Sprintf(format, args...)})
}

// Err returns the problems in the file's order and without repeats, or nil if there are none.
func (p Problems) Err() error {
	if len(p) == 0 {
		return nil
	}
	slices.SortStableFunc(p, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return slices.Compact(p)
}

// Error returns one line for each problem.
func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = problem.Message
		if problem.Line > 0 {
			lines[i] = fmt.Sprintf("line %d: %s", problem.Line, problem.Message)
		}
	}
	return strings.Join(lines, "\n")
}

// maxSuggested bounds the names that one message lists.
const maxSuggested = 20

// Suggest ends a message about an unknown name: with the nearest known one, or with a list of them.
func Suggest(name string, known []string) string {
	if near := nearest(name, known); near != "" {
		return fmt.Sprintf("did you mean %q?", near)
	}

	switch {
	case len(known) == 0:
		return "there are none"
	case len(known) > maxSuggested:
		return "use one of " + strings.Join(known[:maxSuggested], ", ") + ", …"
	default:
		return "use one of " + strings.Join(known, ", ")
	}
}

// nearest returns the known name that name is most likely a slip for, or "". It
// ignores case, and allows one edit, with one more for every four bytes.
func nearest(name string, known []string) string {
	best := ""
	toBeat := 2 + len(name)/4
	for _, candidate := range known {
		distance := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(candidate))
		if distance < toBeat {
			best = candidate
			toBeat = distance
		}
	}
	return best
}
