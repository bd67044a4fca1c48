package heat

import (
	"cmp"
	"maps"
	"slices"
)

// listed is how many keys each list of a Report has at most.
const listed = 20

// Report is the keys that are read most, and the biggest: up to 20 of each.
type Report struct {
	Hottest []Usage `json:"hottest"`
	Biggest []Usage `json:"biggest"`
}

// Usage is what is known of one key.
type Usage struct {
	Key   string `json:"key"`
	Rate  int    `json:"reads_per_second,omitempty"`
	Bytes int    `json:"bytes"`
}

// Merge adds up the reports of several processes. Its lists are never nil, so that they are arrays in JSON.
func Merge(reports []Report) Report {
	hottest := map[string]Usage{}
	biggest := map[string]Usage{}
	for _, report := range reports {
		for _, usage := range report.Hottest {
			usage.Rate += hottest[usage.Key].Rate
			hottest[usage.Key] = usage
		}
		for _, usage := range report.Biggest {
			usage.Bytes = max(usage.Bytes, biggest[usage.Key].Bytes)
			biggest[usage.Key] = usage
		}
	}

	return Report{
		Hottest: top(slices.AppendSeq([]Usage{}, maps.Values(hottest)), byRate),
		Biggest: top(slices.AppendSeq([]Usage{}, maps.Values(biggest)), bySize),
	}
}

func byRate(u Usage) int { return u.Rate }

func bySize(u Usage) int { return u.Bytes }

// top returns the keys with the highest measure, leaving out those whose measure is 0. It reorders all.
func top(all []Usage, measure func(Usage) int) []Usage {
	all = slices.DeleteFunc(all, func(u Usage) bool { return measure(u) == 0 })
	slices.SortFunc(all, func(a, b Usage) int { return cmp.Or(measure(b)-measure(a), cmp.Compare(a.Key, b.Key)) })
	return all[:min(len(all), listed)]
}
