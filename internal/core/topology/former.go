package topology

// Rehoming reports whether a takeover is giving key a new position.
func (l *Layout) Rehoming(key string) bool {
	if l.Former == nil {
		return false
	}
	// A new prefix itself keeps its position, but stands for the keys that a script may build under it.
	placed := l.placedAs(key)
	return l.Former.Tag(placed) != l.Tag(key) || l.Former.TogetherPrefix(placed) != l.Target.Ring.TogetherPrefix(placed)
}

// AwaitsRehoming reports whether clients must keep off a plain key, since it may not have reached its holder yet.
func (l *Layout) AwaitsRehoming(key string) bool {
	// Rule rehome-first: no command runs on a plain key until the takeover that changes its tag has carried all such keys. Without
	// it: the ring gets a tag; a script finds no counter on its new shard, and starts one; the old one arrives, and replaces it.
	return l.Rehoming(key)
}

// FormerHolder returns the node that held key in the ring Former, which must be set.
func (l *Layout) FormerHolder(key string) Node { return l.Target.Node(l.Former.Owner(l.placedAs(key))) }
