package topology

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/stokercache/stoker/pkg/ring"
)

// Phase is the stage that a move has reached.
type Phase string

// The phases of a move. Each begins a new epoch.
const (
	Stable   Phase = "stable"   // Source and Target are the same
	Warming  Phase = "warming"  // reads go to Source while Target is filled
	Draining Phase = "draining" // reads go to Target while Source is swept
)

// Side picks one of a key's two holders.
type Side int

// The holders of a key. They differ only while its range moves.
const (
	Source Side = iota
	Target
)

// Node is the server behind a shard id.
type Node struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

func (n Node) String() string { return n.ID + " (" + n.Addr + ")" }

// Table is a ring with the address of each member.
type Table struct {
	Ring  *ring.Ring        `json:"ring"`
	Addrs map[string]string `json:"addrs"`
}

// Node returns the server behind id.
func (t Table) Node(id string) Node { return Node{ID: id, Addr: t.Addrs[id]} }

// Nodes returns the servers, ordered by id.
func (t Table) Nodes() []Node {
	var nodes []Node
	for _, m := range t.Ring.Members() {
		nodes = append(nodes, t.Node(m.ID))
	}
	return nodes
}

// Layout is where every key lies during one epoch. It must not change once in use.
type Layout struct {
	// Incarnation names the deployment and the history of its Postgres. Epochs
	// and WAL positions compare only within one incarnation.
	Incarnation string
	Epoch       int64
	Phase       Phase
	Source      Table
	Target      Table
	// Terms has, by address, the epoch at which a node's server was last trusted afresh. A server
	// that was trusted under an earlier term, such as a deposed primary, is not trusted now.
	Terms map[string]int64
	// StableSince is the first of the stable epochs that end with this one. It is 0 during a move, or if that is not known.
	StableSince int64
	// Parked has the shards that were forced out, and whose plain keys are still awaited.
	Parked []Parked
	// Former is the ring from before a takeover changed the keys' tags, for as long as keys are carried to their new homes.
	Former *ring.Ring
	// Families lets a shard tell the keys of a family that is being flushed.
	Families Families
}

// Families is what a Layout knows of the families. A *family.Set is one.
type Families interface {
	// NameOf returns the name of a key's family, or "" for a plain key.
	NameOf(key string) string
	// PrefixOf returns how all keys of a family begin.
	PrefixOf(name string) string
	// Place returns the Redis key that holds a key: the hash of its group, or the key itself.
	Place(key string) string
	// Places returns every Redis key that the clear of some keys or groups must remove.
	Places(keys []string) []string
}

// Place is Families.Place. A key's position is that of its place.
func (l *Layout) Place(key string) string {
	if l.Families == nil {
		return key
	}
	return l.Families.Place(key)
}

// Places is Families.Places. The caller must not change the result.
func (l *Layout) Places(keys []string) []string {
	if l.Families == nil {
		return keys
	}
	return l.Families.Places(keys)
}

// Position returns where a key lies on the ring.
func (l *Layout) Position(key string) uint32 { return l.Target.Ring.Position(l.placedAs(key)) }

// Tag returns the text that gives a key its position. No resize can part keys that have the same.
func (l *Layout) Tag(key string) string { return l.Target.Ring.Tag(l.placedAs(key)) }

// Inseparable reports whether no resize can part some keys.
func (l *Layout) Inseparable(keys ...string) bool {
	if len(keys) < 2 {
		return true
	}
	tag := l.Tag
	if l.OnCluster() {
		tag = ring.Tag // Redis's own rule, which knows nothing of databases
	}
	first := tag(keys[0])
	return !slices.ContainsFunc(keys[1:], func(key string) bool { return tag(key) != first })
}

// OnCluster reports whether the shard is a Redis Cluster, which is always the only one.
func (l *Layout) OnCluster() bool {
	return len(l.Target.Addrs) == 1 && strings.HasPrefix(l.Holder(Target, "").Addr, clusterScheme)
}

// placedAs returns the name by which the ring places a key. A key lies where it would in database 0.
func (l *Layout) placedAs(name string) string {
	if database, key := CutDatabase(name); database != 0 {
		return key
	}
	return l.Place(name)
}

// FamilyOf is Families.NameOf, and "" if the layout has none.
func (l *Layout) FamilyOf(key string) string {
	if l.Families == nil {
		return ""
	}
	return l.Families.NameOf(key)
}

// NoCopySince reports whether it is certain that no key has been copied between shards in any epoch after this one.
func (l *Layout) NoCopySince(epoch int64) bool {
	return l.Phase == Stable && l.StableSince != 0 && l.StableSince <= epoch+1 && epoch <= l.Epoch
}

// WithTerm returns a copy of l in which nodes have a new term.
func (l *Layout) WithTerm(term int64, nodes ...Node) *Layout {
	next := *l
	next.Terms = map[string]int64{}
	maps.Copy(next.Terms, l.Terms)
	for _, n := range nodes {
		next.Terms[n.Addr] = term
	}
	return &next
}

// WithTogether returns a copy of l in which both sides keep these prefixes together.
func (l *Layout) WithTogether(prefixes []string) (next Layout, err error) {
	next = *l
	next.Source.Ring, err = l.Source.Ring.WithTogether(prefixes...)
	if err != nil {
		return next, err
	}
	next.Target.Ring, err = l.Target.Ring.WithTogether(prefixes...)
	return next, err
}

// Serving returns the side that reads go to.
func (l *Layout) Serving() Side {
	if l.Phase == Warming {
		return Source
	}
	return Target
}

// Table returns one side of the layout.
func (l *Layout) Table(side Side) Table {
	if side == Source {
		return l.Source
	}
	return l.Target
}

// Holder returns the node that holds key on one side: the zero Node if there are no shards.
func (l *Layout) Holder(side Side, key string) Node {
	t := l.Table(side)
	return t.Node(t.Ring.Owner(l.placedAs(key)))
}

// Moving reports whether key has two holders.
func (l *Layout) Moving(key string) bool {
	return l.Phase != Stable && l.Holder(Source, key) != l.Holder(Target, key)
}

// Nodes returns the servers of both sides, each once, in order.
func (l *Layout) Nodes() []Node {
	nodes := append(l.Source.Nodes(), l.Target.Nodes()...)
	slices.SortFunc(nodes, func(a, b Node) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Addr, b.Addr))
	})
	return slices.Compact(nodes)
}

// Empty reports whether there are no shards.
func (l *Layout) Empty() bool { return len(l.Source.Addrs)+len(l.Target.Addrs) == 0 }

// Has reports whether n is on either side.
func (l *Layout) Has(n Node) bool { return l.Source.Node(n.ID) == n || l.Target.Node(n.ID) == n }

// Moves returns the ranges whose server differs between two tables. Unlike
// ring.Moved, it includes those of an id whose address has changed.
func Moves(from, to Table) []ring.Move {
	return slices.DeleteFunc(ring.Overlay(from.Ring, to.Ring), func(m ring.Move) bool {
		return from.Node(m.From) == to.Node(m.To)
	})
}
