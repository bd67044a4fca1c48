// Package rights says who may use the proxy, and for what.
//
// Read rights.go first. parse.go reads the list of users.
package rights

import (
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Right is a set of things that a user may do to its keys.
type Right uint8

// The rights.
const (
	Read  Right = 1 << iota // get values, list keys and hear of their changes
	Write                   // change and delete keys
	Flush                   // delete all of them at once, and forget scripts

	All = Read | Write | Flush
)

var rightNames = []string{"read", "write", "flush"} // in the order of their bits

func (r Right) String() string {
	var names []string
	for bit, name := range rightNames {
		if r&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ",")
}

// DefaultUser is whom a client logs in as if it names nobody.
const DefaultUser = "default"

// User is one caller of the proxy.
type User struct {
	Name     string
	rights   Right
	prefixes []string // "" covers every key
	password [sha256.Size]byte
}

// Has reports whether u has all of some rights.
func (u *User) Has(needed Right) bool { return u.rights&needed == needed }

// Unlimited reports whether u has every right to every key.
func (u *User) Unlimited() bool { return u.Has(All) && u.Covers("") }

// Covers reports whether a key is u's. Given a prefix, it says so of all keys that begin with it.
func (u *User) Covers(key string) bool {
	// The name of a copy or a group stands for keys with another prefix.
	standsForOthers := strings.HasPrefix(key, topology.NamePrefix)
	return slices.ContainsFunc(u.prefixes, func(prefix string) bool {
		return prefix == "" || !standsForOthers && strings.HasPrefix(key, prefix)
	})
}

// Users is all callers. In the zero Users, anyone is the default user, with every right.
type Users struct{ all []*User }

var anyone = &User{Name: DefaultUser, rights: All, prefixes: []string{""}}

// Anonymous returns the user of a client that has not logged in, or nil if each must.
func (s Users) Anonymous() *User {
	if len(s.all) == 0 {
		return anyone
	}
	return nil
}

// LogIn returns the user with that name and password, or nil. Its time tells nothing of where a password differs.
func (s Users) LogIn(name string, password []byte) *User {
	if name == DefaultUser && s.Anonymous() != nil {
		return s.Anonymous()
	}
	given := sha256.Sum256(password)
	for _, u := range s.all {
		if subtle.ConstantTimeCompare(given[:], u.password[:]) == 1 && u.Name == name {
			return u
		}
	}
	return nil
}
