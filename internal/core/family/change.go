package family

import (
	"reflect"
	"slices"
	"strings"
)

// Keeps reports whether s has a family with the name and the keys of old.
func (s Set) Keeps(old *Family) bool {
	f := s.Named(old.Name)
	return f != nil && f.sameKeys(old)
}

// Changed returns the families whose cached keys cannot be kept when next replaces s. Those of next
// come first, and then those of s whose keys are gone. A family whose keys changed is thus there twice.
func (s Set) Changed(next Set) []*Family {
	var gone []*Family
	for _, old := range s.all {
		if !next.Keeps(old) {
			gone = append(gone, old)
		}
	}

	var changed []*Family
	for _, f := range next.all {
		old := s.Named(f.Name)
		if old == nil || !old.sameMeaning(f) || slices.ContainsFunc(gone, f.inheritsFrom) {
			changed = append(changed, f)
		}
	}
	return append(changed, gone...)
}

// inheritsFrom reports whether keys that were cached for a family that is gone may match f from now on.
func (f *Family) inheritsFrom(gone *Family) bool {
	return strings.HasPrefix(gone.Pattern.Prefix(), f.Pattern.Prefix()) && overlap(f, gone)
}

func (f *Family) sameKeys(other *Family) bool {
	return f.Pattern.text == other.Pattern.text && slices.Equal(f.Types, other.Types)
}

// sameMeaning reports whether values cached under f are right under other too, and are cleared by the same changes.
func (f *Family) sameMeaning(other *Family) bool {
	// A family has no path if its values do not depend on one. A hot query gives it one, and changes no value.
	samePath := f.SearchPath == other.SearchPath || f.SearchPath == "" || other.SearchPath == ""
	sameValues := f.Load == other.Load && samePath && f.IgnoresRowSecurity == other.IgnoresRowSecurity
	sameRules := slices.EqualFunc(f.Rules, other.Rules, Rule.ClearsTheSame)
	samePlaces := f.Copies == other.Copies && reflect.DeepEqual(f.Group, other.Group)
	// The first format stores no definitions.
	sameDefinitions := len(f.Definitions) == 0 || slices.Equal(f.Definitions, other.Definitions)
	// If the tags change, the pages under the old ones would get no more purges.
	samePurges := f.CDN == nil || other.CDN == nil || reflect.DeepEqual(f.CDN, other.CDN)
	return f.sameKeys(other) && sameValues && sameRules && samePlaces && sameDefinitions && samePurges
}
