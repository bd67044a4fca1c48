// Package trust decides whether a server is the shard that it is taken for, with nothing missed.
//
// A shard has a marker, the hash stoker:shard. It names the shard with its term, the database's
// incarnation, and the Redis process on which it was written. A server that restarts from a snapshot,
// or a replica that is promoted, has the marker but is another process, and so may have missed clears.
// It is not trusted until a repair has emptied it or let it catch up.
//
// Read marker.go first. catchup.go tells a server that has missed nothing, and cluster.go
// judges a Redis Cluster. Package store/redis/repairs carries the decisions out. The Lua
// scripts compare the marker again, since only they can do so in one step with a write.
package trust
