// Package wal decides when capture may rely on what Postgres streams from its write-ahead log.
//
// The stream misleads in three ways, and each has a file:
//
//   - snapshot.go, to read first: a commit may be streamed before other connections can see it.
//   - slot.go: a slot may have passed over changes, and Postgres does not say so.
//   - history.go: a restore of Postgres's files looks like a restart, though commits have been undone.
package wal
