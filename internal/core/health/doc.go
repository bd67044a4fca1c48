// Package health decides what the leader does about a shard, from what the servers say of themselves. It does no I/O.
//
// Read report.go and verdict.go first, and then:
//
//	survivor.go  which keys a server may keep when it has lost its trust; sighting.go is what the leader remembers for that
//	failover.go  when a failing shard is forced out, and when it may return
//	streak.go    how long a shard has been failing, or answering
//	join.go      whether a server is fit to join the ring
//	episode.go   when a shard's use of memory is worth an alert
//
// Package service/admin/repair carries these decisions out. Whether a server is trusted at all is for package trust to say.
package health
