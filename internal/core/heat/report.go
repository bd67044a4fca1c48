package heat

import (
	"cmp"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
)

// listed is how many keys of each kind a list of a Report has at most.
const listed = 20

// Report is the keys that are used most, and the biggest. Each list has up to 20 keys of families, and as many plain keys.
type Report struct {
	Hottest []Usage `json:"hottest"`
	Biggest []Usage `json:"biggest"`
}

// Usage is what is known of one key.
type Usage struct {
	// Key, for a plain key, is shortened, and escaped as in a string of Go.
	Key string `json:"key"`
	// Rate, for a plain key, counts every command. Bytes is then that of a command or of its reply.
	Rate     int               `json:"reads_per_second,omitempty"`
	Bytes    int               `json:"bytes"`
	Plain    bool              `json:"plain,omitempty"`
	Database topology.Database `json:"database,omitempty"`
	// Hidden says that Key is empty, since the caller may not see it.
	Hidden bool `json:"hidden,omitempty"`
}

// identity returns u without its measures.
func (u Usage) identity() Usage { return Usage{Key: u.Key, Plain: u.Plain, Database: u.Database} }

// Empty reports whether r names no key.
func (r Report) Empty() bool { return len(r.Hottest)+len(r.Biggest) == 0 }

// Split returns the part of r about families' keys, and that about plain keys.
func (r Report) Split() (ofFamilies, plain Report) {
	ofFamilies.Hottest, plain.Hottest = byKind(r.Hottest)
	ofFamilies.Biggest, plain.Biggest = byKind(r.Biggest)
	return ofFamilies, plain
}

func byKind(all []Usage) (ofFamilies, plain []Usage) {
	for _, usage := range all {
		if usage.Plain {
			plain = append(plain, usage)
		} else {
			ofFamilies = append(ofFamilies, usage)
		}
	}
	return ofFamilies, plain
}

// WithoutPlainNames returns r for a caller who may see no secret. The name of a plain key can be one, such as a session's id.
func (r Report) WithoutPlainNames() Report {
	return r.mapped(func(usage Usage) Usage {
		if usage.Plain {
			usage.Key = ""
			usage.Hidden = true
		}
		return usage
	})
}

// mapped returns a copy of r in which each Usage has been changed.
func (r Report) mapped(change func(Usage) Usage) Report {
	changed := Report{Hottest: slices.Clone(r.Hottest), Biggest: slices.Clone(r.Biggest)}
	for _, list := range [][]Usage{changed.Hottest, changed.Biggest} {
		for i, usage := range list {
			list[i] = change(usage)
		}
	}
	return changed
}

// Merge adds up the reports of several processes. Its lists are never nil, so that they are arrays in JSON.
func Merge(reports []Report) Report {
	hottest := map[Usage]Usage{}
	biggest := map[Usage]Usage{}
	for _, report := range reports {
		for _, usage := range report.Hottest {
			usage.Rate += hottest[usage.identity()].Rate
			hottest[usage.identity()] = usage
		}
		for _, usage := range report.Biggest {
			usage.Bytes = max(usage.Bytes, biggest[usage.identity()].Bytes)
			biggest[usage.identity()] = usage
		}
	}

	return Report{
		Hottest: top(slices.Collect(maps.Values(hottest)), byRate),
		Biggest: top(slices.Collect(maps.Values(biggest)), bySize),
	}
}

func byRate(u Usage) int { return u.Rate }

func bySize(u Usage) int { return u.Bytes }

// top returns the keys of each kind with the highest measure, leaving out those whose measure is 0. It reorders all.
func top(all []Usage, measure func(Usage) int) []Usage {
	slices.SortFunc(all, func(a, b Usage) int {
		return cmp.Or(measure(b)-measure(a), cmp.Compare(a.Key, b.Key), cmp.Compare(a.Database, b.Database))
	})
	chosen := []Usage{}
	taken := map[bool]int{} // by whether they are plain
	for _, usage := range all {
		if measure(usage) > 0 && taken[usage.Plain] < listed {
			taken[usage.Plain]++
			chosen = append(chosen, usage)
		}
	}
	return chosen
}
