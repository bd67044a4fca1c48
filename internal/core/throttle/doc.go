// Package throttle paces warm-ups, so that they harm neither Postgres nor the shards. One Throttle
// serves the whole fleet: each batch of keys books its turn, and pressure lowers the rate for all.
//
// Read throttle.go first, then booking.go and pressure.go. Package jobs stores the Throttle.
package throttle
