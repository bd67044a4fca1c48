package scan

import "strings"

// Glob is a pattern of Redis's MATCH. The proxy matches it, since some patterns can hold a server up for minutes.
type Glob string

// Prefix returns how all keys that match begin.
func (g Glob) Prefix() string {
	var prefix strings.Builder
	for i := 0; i < len(g) && !strings.ContainsRune("*?[", rune(g[i])); i++ {
		if g[i] == '\\' && i+1 < len(g) {
			i++
		}
		prefix.WriteByte(g[i])
	}
	return prefix.String()
}

// Matches takes no more steps than the product of the two lengths.
func (g Glob) Matches(key string) bool {
	var (
		pattern = string(g)
		starred bool
		// These are what followed the last star, and the text that it was last tried on.
		afterStar, retryOn string
	)
	for key != "" {
		if strings.HasPrefix(pattern, "*") {
			pattern = pattern[1:]
			starred = true
			afterStar = pattern
			retryOn = key
			continue
		}
		if rest, matches := matchByte(pattern, key[0]); matches {
			pattern = rest
			key = key[1:]
			continue
		}
		if !starred {
			return false
		}
		retryOn = retryOn[1:]
		pattern = afterStar
		key = retryOn
	}
	return strings.TrimLeft(pattern, "*") == ""
}

// matchByte reports whether the first element of a pattern stands for b, and returns what follows that element.
func matchByte(pattern string, b byte) (rest string, matches bool) {
	switch {
	case pattern == "":
		return "", false
	case pattern[0] == '?':
		return pattern[1:], true
	case pattern[0] == '[':
		return matchClass(pattern[1:], b)
	case pattern[0] == '\\' && len(pattern) > 1:
		return pattern[2:], pattern[1] == b
	}
	return pattern[1:], pattern[0] == b
}

// matchClass is matchByte for what follows a "[". As in Redis, a class that is not closed reaches to the pattern's end.
func matchClass(class string, b byte) (rest string, matches bool) {
	class, negated := strings.CutPrefix(class, "^")
	for class != "" && class[0] != ']' {
		switch {
		case class[0] == '\\' && len(class) > 1:
			matches = matches || class[1] == b
			class = class[2:]
		case len(class) > 2 && class[1] == '-':
			matches = matches || min(class[0], class[2]) <= b && b <= max(class[0], class[2])
			class = class[3:]
		default:
			matches = matches || class[0] == b
			class = class[1:]
		}
	}
	return strings.TrimPrefix(class, "]"), matches != negated
}
