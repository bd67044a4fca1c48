// Package watermark decides how far invalidations have come, and so what Sync and L1 may rely on.
//
// A client writes a note to the WAL. Capture answers it with a barrier, which travels behind the invalidations of
// all earlier commits. A shard that has the barrier announces its position as a watermark.
//
// Read watermark.go first, for those two. horizon.go says when capture may send a barrier, package ledger when
// a shard may be told of it, and sync.go when Sync may return. position.go compares a note with a watermark.
package watermark
