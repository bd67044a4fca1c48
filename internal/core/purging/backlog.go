package purging

import (
	"cmp"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/pkg/events"
)

// item is a tag or a URL.
type item struct {
	text  string
	isURL bool
}

// Backlog is what is to be purged, by the name of the family.
// A family whose entry is nil is purged whole, by its tag, and takes no further items.
type Backlog map[string]map[item]bool

// AddTag adds one tag of a family.
func (b Backlog) AddTag(familyName, tag string) { b.add(familyName, item{text: tag}) }

// AddURL adds one page of a family.
func (b Backlog) AddURL(familyName, url string) { b.add(familyName, item{text: url, isURL: true}) }

// AddWhole adds every page of a family.
func (b Backlog) AddWhole(familyName string) { b[familyName] = nil }

func (b Backlog) add(familyName string, it item) {
	items, listed := b[familyName]
	if !listed {
		items = map[item]bool{}
		b[familyName] = items
	}
	if items != nil {
		items[it] = true
	}
}

// AddEverything adds every page of every family, for when it is not known what has changed.
func (b Backlog) AddEverything(families family.Set) {
	for _, f := range families.All() {
		if f.CDN != nil {
			b.AddWhole(f.Name)
		}
	}
}

// AddMessage is Add for a message from Kafka, and returns the message if it has added it. A malformed
// one might name anything. A direct one is passed over, since its writer purges for it.
func (b Backlog) AddMessage(families family.Set, encoded []byte) events.Invalidation {
	message, err := events.DecodeInvalidation(encoded)
	if err != nil {
		b.AddEverything(families)
	}
	if err != nil || message.Direct {
		return events.Invalidation{}
	}
	b.Add(families, message)
	return message
}

// Add adds what an invalidation asks to purge.
func (b Backlog) Add(families family.Set, message events.Invalidation) {
	f := families.Named(message.Family)
	hasPages := f != nil && f.CDN != nil
	mayHaveHadPages := f == nil // it has been removed
	if message.Kind == events.KindFlush && (hasPages || mayHaveHadPages) {
		b.AddWhole(message.Family)
	}
	if hasPages {
		for _, key := range message.Keys {
			b.addKey(f, key)
		}
	}
}

// addKey adds the pages of a key, or the whole family if nothing narrower names them.
func (b Backlog) addKey(f *family.Family, key string) {
	tags, urls, err := f.Purges(key)
	if err != nil || len(tags)+len(urls) == 0 {
		b.AddWhole(f.Name)
	}
	for _, tag := range tags {
		b.AddTag(f.Name, tag)
	}
	for _, url := range urls {
		b.AddURL(f.Name, url)
	}
}

// Merge adds all of other, which it leaves as it is.
func (b Backlog) Merge(other Backlog) {
	for name, items := range other {
		if items == nil {
			b.AddWhole(name)
		}
		for it := range items {
			b.add(name, it)
		}
	}
}

// Size counts the tags and URLs. A whole family is one tag.
func (b Backlog) Size() int {
	size := 0
	for _, items := range b {
		size += max(1, len(items))
	}
	return size
}

// Shrink puts families' tags in the place of the longest lists, until b has at most limit items or
// can get no smaller. It returns the number of lists that it has collapsed.
func (b Backlog) Shrink(limit int) (collapsed int) {
	byLength := func(x, y string) int { return cmp.Compare(len(b[x]), len(b[y])) }
	for b.Size() > limit {
		longest := slices.MaxFunc(slices.Sorted(maps.Keys(b)), byLength)
		if len(b[longest]) <= 1 {
			break
		}
		b.AddWhole(longest)
		collapsed++
	}
	return collapsed
}

// List returns the tags and the URLs in order, each once.
func (b Backlog) List() List {
	var tags, urls []string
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
	return List{Tags: slices.Compact(tags), URLs: slices.Compact(urls)}
}

// Widen returns what to purge in place of a part of b that the CDN will never accept: the whole of
// each family that the part is from. wider is false if the part was already just that.
func (b Backlog) Widen(rejected List) (whole Backlog, wider bool) {
	whole = Backlog{}
	for name := range b {
		if b.hasAnyOf(name, rejected) {
			whole.AddWhole(name)
		}
	}
	return whole, !whole.List().Equal(rejected)
}

// hasAnyOf reports whether one of the list's tags or URLs is in b for the sake of a family.
func (b Backlog) hasAnyOf(familyName string, list List) bool {
	items := b[familyName]
	if items == nil {
		return slices.Contains(list.Tags, family.Tag(familyName))
	}
	hasTag := func(tag string) bool { return items[item{text: tag}] }
	hasURL := func(url string) bool { return items[item{text: url, isURL: true}] }
	return slices.ContainsFunc(list.Tags, hasTag) || slices.ContainsFunc(list.URLs, hasURL)
}
