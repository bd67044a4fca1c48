// Package direct keeps the books of the direct route, on which the process that captures a change also clears it.
//
// Each change must reach several tiers: the shards, their second clears, each endpoint of a CDN, and
// the journal in Kafka. They work at their own pace, and the process may die at any moment. The replication
// slot is what brings a change back then, so the question is when the slot may let go of one.
//
// Read book.go first. A Book hands each batch to every tier's Queue (queue.go), and says how far the slot
// may move. A tier that stays behind does not hold the slot for ever: what it lacks is written down as flushes
// that it owes, in an Account (account.go) that Postgres keeps, and the next process begins with those.
// history.go remembers recent batches, for explain and for receipts.
//
// The I/O is in internal/service/capture/outlet.
package direct
