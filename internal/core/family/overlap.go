package family

import "strings"

// Ambiguous reports whether two families could match one key equally well.
func Ambiguous(f, g *Family) bool { return f.Pattern.Prefix() == g.Pattern.Prefix() && overlap(f, g) }

// overlap reports whether some key may match both families. It errs towards yes.
func overlap(f, g *Family) bool {
	search := overlapSearch{left: stepsOf(f), right: stepsOf(g), seen: map[[2]int]bool{}}
	return search.bothEndFrom(0, 0)
}

// Reaching returns a family that may have a key which begins with prefix, or nil. It errs towards finding one.
func (s Set) Reaching(prefix string) *Family {
	anything := stepsOfPart(Text, "")
	withPrefix := append(stepsOfLiteral(prefix), anything...)
	for _, f := range s.all {
		search := overlapSearch{left: stepsOf(f), right: withPrefix, seen: map[[2]int]bool{}}
		if search.bothEndFrom(0, 0) {
			return f
		}
	}
	return nil
}

// step is one element of a regular expression over bytes.
type step struct {
	accepts [256]bool
	repeats bool // any number of times, or none
}

// next returns the step that comes after a byte, if s is step i.
func (s *step) next(i int) int {
	if s.repeats {
		return i
	}
	return i + 1
}

func (s *step) sharesAByteWith(other *step) bool {
	for b := range s.accepts {
		if s.accepts[b] && other.accepts[b] {
			return true
		}
	}
	return false
}

// stepsOf returns an expression that accepts at least every key of f.
func stepsOf(f *Family) []step {
	var steps []step
	for i, literal := range f.Pattern.literals {
		steps = append(steps, stepsOfLiteral(literal)...)
		if i == len(f.Types) {
			break
		}
		steps = append(steps, stepsOfPart(f.Types[i], f.Pattern.separators)...)
	}
	return steps
}

func stepsOfLiteral(literal string) []step {
	steps := make([]step, len(literal))
	for i := range steps {
		steps[i].accepts[literal[i]] = true
	}
	return steps
}

// stepsOfPart returns an expression that accepts every spelling of a part.
func stepsOfPart(t Type, separators string) []step {
	alphabet := spellings[t].alphabet
	isText := alphabet == ""
	if !isText && separators != "" {
		alphabet += "%0123456789ABCDEFabcdef" // any byte may be percent-encoded
	}

	var one step
	for b := range one.accepts {
		inAlphabet := isText || strings.IndexByte(alphabet, byte(b)) >= 0
		one.accepts[b] = inAlphabet && strings.IndexByte(separators, byte(b)) < 0
	}
	many := step{accepts: one.accepts, repeats: true}

	if isText {
		return []step{many} // only text may be empty
	}
	return []step{one, many}
}

// overlapSearch walks two expressions together, looking for a key that ends both.
type overlapSearch struct {
	left, right []step
	seen        map[[2]int]bool
}

// bothEndFrom reports whether some bytes lead from these steps to the ends of both expressions.
func (s *overlapSearch) bothEndFrom(leftAt, rightAt int) bool {
	if s.seen[[2]int{leftAt, rightAt}] {
		return false
	}
	s.seen[[2]int{leftAt, rightAt}] = true

	leftEnded := leftAt == len(s.left)
	rightEnded := rightAt == len(s.right)
	if leftEnded && rightEnded {
		return true
	}

	// A step that repeats may be passed without a byte.
	if !leftEnded && s.left[leftAt].repeats && s.bothEndFrom(leftAt+1, rightAt) {
		return true
	}
	if !rightEnded && s.right[rightAt].repeats && s.bothEndFrom(leftAt, rightAt+1) {
		return true
	}

	if leftEnded || rightEnded {
		return false
	}
	left := &s.left[leftAt]
	right := &s.right[rightAt]
	return left.sharesAByteWith(right) && s.bothEndFrom(left.next(leftAt), right.next(rightAt))
}
