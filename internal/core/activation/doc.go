// Package activation decides which families are held after a change of configuration, and when they may be cached again.
// It does no I/O.
//
// A held family is read from Postgres and not cached. change.go says which families a new configuration
// holds and flushes. hold.go, which has the two rules, is the state machine that ends the hold.
//
// Package service/admin/configure carries these decisions out.
package activation
