// Package warming decides what a warm-up does. A warm-up puts hot keys on a shard before readers ask for them.
//
// The files follow its course: event.go turns an event into a request, ranges.go finds the part of the ring that
// it covers, and batch.go picks the keys to fill and counts what became of them. cold.go says when a
// flushed family gets one. Apart from that, keep.go
// ranks the keys of a family that has keep_warm. Package throttle sets the pace.
package warming
