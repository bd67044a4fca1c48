// Package purging decides what to purge from a CDN, and when. It does no I/O: internal/store/cdn
// makes the calls, and internal/service/invalidate/purge runs the loop.
//
// Read backlog.go first. A Backlog has the tags and URLs that invalidations ask for. Where there are
// too many, or they cannot be known, it has the one tag that every page of the family carries.
// schedule.go has each backlog purged twice, and says when its offsets may be committed.
// quota.go cuts a backlog into calls that the provider allows.
package purging
