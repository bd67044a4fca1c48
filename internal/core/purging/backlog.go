package purging

import (
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
)

// item is a tag or a URL.
type Item struct {
	Text  string
	IsURL bool
}

// backlog is what is to be purged, by family. A family whose entry is nil is purged whole, by its tag.
type Backlog map[string]map[Item]bool

func (b Backlog) Add(familyName string, it Item) {
	items, listed := b[familyName]
	if !listed {
		items = map[Item]bool{}
		b[familyName] = items
	}
	if items != nil {
		items[it] = true
	}
}

func (b Backlog) Merge(other Backlog) {
	for name, items := range other {
		if items == nil {
			b[name] = nil
		}
		for it := range items {
			b.Add(name, it)
		}
	}
}

func (b Backlog) Size() (n int) {
	for _, items := range b {
		n += max(1, len(items))
	}
	return n
}

// shrink puts family tags in the place of the longest lists until b has at most limit items, or nothing but such tags.
func (b Backlog) Shrink(limit int) (collapsed int) {
	for ; b.Size() > limit; collapsed++ {
		longest := slices.MaxFunc(slices.Sorted(maps.Keys(b)), func(x, y string) int { return len(b[x]) - len(b[y]) })
		if len(b[longest]) <= 1 {
			break
		}
		b[longest] = nil
	}
	return collapsed
}

// lists returns the tags and the URLs, each once.
func (b Backlog) Lists() (tags, urls []string) {
	for name, items := range b {
		if items == nil {
			tags = append(tags, family.Tag(name))
		}
		for it := range items {
			if it.IsURL {
				urls = append(urls, it.Text)
			} else {
				tags = append(tags, it.Text)
			}
		}
	}
	slices.Sort(tags)
	slices.Sort(urls)
	return slices.Compact(tags), slices.Compact(urls)
}

// owners returns a backlog that purges whole the families that a call's items are from.
func (b Backlog) Owners(tags, urls []string) Backlog {
	whole := Backlog{}
	for name, items := range b {
		if slices.ContainsFunc(tags, func(t string) bool { return items[Item{t, false}] || items == nil && t == family.Tag(name) }) ||
			slices.ContainsFunc(urls, func(u string) bool { return items[Item{u, true}] }) {
			whole[name] = nil
		}
	}
	return whole
}
