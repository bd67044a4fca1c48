package heat

import (
	"maps"
	"slices"
)

// Report is the keys that are read most, and the biggest: up to 20 of each.
type Report struct {
	Hottest []Usage `json:"hottest"`
	Biggest []Usage `json:"biggest"`
}

// Merge adds up the reports of several processes.
func Merge(reports []Report) Report {
	hottest, biggest := map[string]Usage{}, map[string]Usage{}
	for _, r := range reports {
		for _, u := range r.Hottest {
			u.Rate += hottest[u.Key].Rate
			hottest[u.Key] = u
		}
		for _, u := range r.Biggest {
			u.Bytes = max(u.Bytes, biggest[u.Key].Bytes)
			biggest[u.Key] = u
		}
	}
	return Report{
		top(slices.AppendSeq([]Usage{}, maps.Values(hottest)), byRate),
		top(slices.AppendSeq([]Usage{}, maps.Values(biggest)), func(u Usage) int { return u.Bytes }),
	}
}
