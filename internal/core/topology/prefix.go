package topology

import "strings"

// OwnPrefix begins the name of every key and channel that is Stoker's own.
const OwnPrefix = "stoker:"

// NamePrefix begins the names that Stoker makes up for what is not its own: copies, groups, and the keys of other databases.
// Clears, sweeps and moves treat those as they do any key.
const NamePrefix = "stoker#"

// IsOwn reports whether key is Stoker's own, such as a shard's marker. Clears, sweeps and moves leave those alone.
func IsOwn(key string) bool { return strings.HasPrefix(key, OwnPrefix) }

// ReachesReserved reports whether some key that begins with prefix has a name that only Stoker may give.
func ReachesReserved(prefix string) bool {
	overlaps := func(reserved string) bool {
		return strings.HasPrefix(prefix, reserved) || strings.HasPrefix(reserved, prefix)
	}
	return overlaps(OwnPrefix) || overlaps(NamePrefix)
}

// Prefixes is how some keys begin, in whichever database.
type Prefixes []string

// Of returns the prefix of the key that has this name on a shard, or "" if it has none of them.
func (p Prefixes) Of(name string) string {
	_, key := CutDatabase(name)
	for _, prefix := range p {
		if strings.HasPrefix(key, prefix) {
			return prefix
		}
	}
	return ""
}
