package family

import "strings"

// Ambiguous reports whether two families could claim one key equally.
func Ambiguous(f, g *Family) bool { return f.Pattern.Prefix() == g.Pattern.Prefix() && overlap(f, g) }

// step is one element of a regular expression over bytes.
type step struct {
	accepts [256]bool
	repeats bool // any number of times, or none
}

// steps describes at least every key that f accepts.
func steps(f *Family) []step {
	var all []step
	for i, literal := range f.Pattern.literals {
		for j := range len(literal) {
			var s step
			s.accepts[literal[j]] = true
			all = append(all, s)
		}
		if i == len(f.Types) {
			break
		}
		alphabet := spellings[f.Types[i]].alphabet
		if alphabet != "" && f.Pattern.separators != "" {
			alphabet += "%0123456789ABCDEFabcdef"
		}
		var s step
		for c := range s.accepts {
			s.accepts[c] = (alphabet == "" || strings.IndexByte(alphabet, byte(c)) >= 0) && strings.IndexByte(f.Pattern.separators, byte(c)) < 0
		}
		if alphabet != "" {
			all = append(all, s) // only text may be empty
		}
		s.repeats = true
		all = append(all, s)
	}
	return all
}

// overlap walks both expressions together, looking for a key that ends both.
func overlap(f, g *Family) bool {
	a, b := steps(f), steps(g)
	seen := map[[2]int]bool{}
	var walk func(i, j int) bool
	walk = func(i, j int) bool {
		if seen[[2]int{i, j}] {
			return false
		}
		seen[[2]int{i, j}] = true
		switch {
		case i == len(a) && j == len(b), i < len(a) && a[i].repeats && walk(i+1, j), j < len(b) && b[j].repeats && walk(i, j+1):
			return true
		case i == len(a) || j == len(b):
			return false
		}
		for c := range 256 {
			if a[i].accepts[c] && b[j].accepts[c] {
				return walk(a[i].after(i), b[j].after(j))
			}
		}
		return false
	}
	return walk(0, 0)
}

func (s *step) after(i int) int {
	if s.repeats {
		return i
	}
	return i + 1
}
