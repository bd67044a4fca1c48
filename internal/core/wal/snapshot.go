package wal

import "slices"

// Snapshot is what pg_current_snapshot says of the transactions that have ended.
type Snapshot struct {
	XMax    int64   // no transaction from this one on has ended
	Running []int64 // the earlier ones that have not ended either
}

// Invisible returns those of the streamed commits that the snapshot does not show. It reuses the slice.
// Capture sends a batch only when none of its commits is left.
//
// Rule wait-until-visible: a change waits until a snapshot shows its transaction. Without it: Postgres streams
// a commit that still waits for a synchronous standby; the key is cleared; a reader leases it, reads the old
// row and stores it; the commit becomes visible; no clear follows.
func (s Snapshot) Invisible(xids []uint32) []uint32 {
	return slices.DeleteFunc(xids, s.shows)
}

// shows reports whether a committed transaction is visible. The ids in the stream have
// 32 bits and wrap round, so they are compared as Postgres compares them.
func (s Snapshot) shows(xid uint32) bool {
	beforeXMax := int32(xid-uint32(s.XMax)) < 0
	return beforeXMax && !slices.ContainsFunc(s.Running, func(running int64) bool { return uint32(running) == xid })
}
