// Package move decides how the ring changes, and what a move does next. It does no I/O.
//
// An operator's Request is queued as a Record. When its turn comes, it goes through two phases, each
// under a new epoch. While it is warming, reads go to the old owners and the new ones are filled. While
// it is draining, reads go to the new owners and the old ones are swept. A forced request has no phases.
//
// Read request.go and record.go first, and then:
//
//	queue.go     whose turn it is, and what ring a queued request will start from
//	launch.go    how a move starts
//	step.go      its next step, whether reads may switch, and how it ends
//	steer.go     pausing, cancelling and rolling back
//	progress.go  what a move waits for, and how long it has left
//	plan.go      the ring that a request leads to, and the layout of each phase
//	force.go     the layout without a dead server
//
// Package service/admin/moves carries these decisions out.
package move
