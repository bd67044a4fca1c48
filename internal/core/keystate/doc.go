// Package keystate describes what lies under one key of a shard: a value, a known absence, a lease or nothing.
package keystate
