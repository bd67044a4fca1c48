package purge

import (
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
)

// item is a tag or a URL.
type item struct {
	text  string
	isURL bool
}

// backlog is what is to be purged, by family. A family whose entry is nil is purged whole, by its tag.
type backlog map[string]map[item]bool

func (b backlog) add(familyName string, it item) {
	items, listed := b[familyName]
	if !listed {
		items = map[item]bool{}
		b[familyName] = items
	}
	if items != nil {
		items[it] = true
	}
}

func (b backlog) merge(other backlog) {
	for name, items := range other {
		if items == nil {
			b[name] = nil
		}
		for it := range items {
			b.add(name, it)
		}
	}
}

func (b backlog) size() (n int) {
	for _, items := range b {
		n += max(1, len(items))
	}
	return n
}

// shrink puts family tags in the place of the longest lists until b has at most limit items, or nothing but such tags.
func (b backlog) shrink(limit int) (collapsed int) {
	for ; b.size() > limit; collapsed++ {
		longest := slices.MaxFunc(slices.Sorted(maps.Keys(b)), func(x, y string) int { return len(b[x]) - len(b[y]) })
		if len(b[longest]) <= 1 {
			break
		}
		b[longest] = nil
	}
	return collapsed
}

// lists returns the tags and the URLs, each once.
func (b backlog) lists() (tags, urls []string) {
	for name, items := range b {
		if items == nil {
			tags = append(tags, family.Tag(name))
		}
		for it := range items {
			if it.isURL {
				urls = append(urls, it.text)
			} else {
				tags = append(tags, it.text)
			}
		}
	}
	slices.Sort(tags)
	slices.Sort(urls)
	return slices.Compact(tags), slices.Compact(urls)
}

// owners returns a backlog that purges whole the families that a call's items are from.
func (b backlog) owners(c call) backlog {
	whole := backlog{}
	for name, items := range b {
		if slices.ContainsFunc(c.tags, func(t string) bool { return items[item{t, false}] || items == nil && t == family.Tag(name) }) ||
			slices.ContainsFunc(c.urls, func(u string) bool { return items[item{u, true}] }) {
			whole[name] = nil
		}
	}
	return whole
}
