package purging

import (
	"slices"
	"time"
)

// The bounds of a round that the configuration does not limit.
const (
	smallestRound = 10
	largestRound  = 10_000
)

// List is tags and URLs to purge.
type List struct {
	Tags, URLs []string
}

// Len counts the tags and the URLs.
func (l List) Len() int { return len(l.Tags) + len(l.URLs) }

// Equal reports whether two lists have the same items in the same order.
func (l List) Equal(other List) bool {
	return slices.Equal(l.Tags, other.Tags) && slices.Equal(l.URLs, other.URLs)
}

// After returns the rest of l, once the part that Quota.NextCall took has been purged.
func (l List) After(call List) List {
	return List{Tags: l.Tags[len(call.Tags):], URLs: l.URLs[len(call.URLs):]}
}

// Quota is what a provider allows.
type Quota struct {
	TagsPerCall, URLsPerCall int
	// Rate is the allowance for a second: of tags and URLs if ByItem is set, and otherwise of calls.
	Rate   float64
	ByItem bool
}

// NextCall returns the start of a list, as much as one call can take. That is tags or URLs, not both.
func (q Quota) NextCall(list List) List {
	if len(list.Tags) > 0 {
		return List{Tags: list.Tags[:min(len(list.Tags), q.TagsPerCall)]}
	}
	return List{URLs: list.URLs[:min(len(list.URLs), q.URLsPerCall)]}
}

// Spacing returns how long a call uses up the quota for, in a process that has some Share of it.
func (q Quota) Spacing(call List, share float64) time.Duration {
	cost := 1
	if q.ByItem {
		cost = call.Len()
	}
	return time.Duration(float64(cost) / (q.Rate * share) * float64(time.Second))
}

// RoundLimit returns the most items that a round may have: configured, or if that is 0, about what
// the quota allows in a minute.
func (q Quota) RoundLimit(configured int) int {
	if configured != 0 {
		return configured
	}
	perMinute := 60 * q.Rate
	if !q.ByItem {
		perMinute *= float64(q.TagsPerCall)
	}
	return int(min(max(perMinute, smallestRound), largestRound))
}

// Share returns the part of the quota that a process may use, which is its part of the partitions.
// One that has just lost all of its partitions must still finish its round, so that is never 0.
func Share(serving, partitions int) float64 {
	return min(1, float64(max(1, serving))/float64(max(1, partitions)))
}
