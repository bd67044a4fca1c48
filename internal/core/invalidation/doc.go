// Package invalidation describes what is to be cleared from the cache, and decides what is still
// owed when a try has failed. It does no I/O.
//
// Read work.go first. Work is a list of keys to clear and of families to flush.
//
//   - flush.go and selection.go say what a flush is, and which keys it covers.
//   - announced.go says when a client must check its reads against a flush.
//   - outcome.go says what is left of Work after a try, and keeps that within a bound.
//   - debt.go turns Work into flushes that Postgres can keep for the next process.
//   - message.go says what a message asks for, even if it was lost or cannot be read.
//   - note.go has the message by which clients and services ask capture for an invalidation.
package invalidation
