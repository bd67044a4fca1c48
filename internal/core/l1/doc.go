// Package l1 decides what a client may keep in its own memory, which is called L1, and for how long.
//
// A value in Redis is removed by its invalidation. A copy in L1 is not, so it depends on the shard's feed:
// the stream of notices in which a shard tells its clients of each clear and each heartbeat. The files follow
// the life of such a copy:
//
//   - admission.go: whether a reply may enter L1. Read this first.
//   - entry.go: how long the entry lives, and whether it may be served now.
//   - subscription.go: whether the shard's feed can be relied on.
//   - change.go: which entries end when the ring or the configuration changes.
//
// Package cachepath/l1store holds the entries, and cachepath/feed follows the shards. Every time here is a
// duration on one monotonic clock, which the caller reads.
package l1
