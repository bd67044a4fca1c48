// Package family ties cache keys to rows. A family is all the keys of one pattern, such as event:<id>,
// with the query that loads their values and the rules by which a change to a table makes them stale.
//
// Readers, warm-ups and capture all spell keys through this package. That is what makes the key which a change
// clears the very key that a reader filled, so the spelling is a stored format and must never change.
//
// Read family.go first. Then pattern.go has the shape of a key, types.go the spelling of its parts,
// key.go the two together, and set.go how a key finds its family. names.go has groups and copies, and rule.go the rules.
package family
