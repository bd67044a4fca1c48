// Package replication is capture's side of Postgres's logical replication.
//
// stream.go, to read first, is the connection on which changes arrive. slot.go makes and drops the
// slot behind it, and server.go checks that the server's settings allow one. record.go stores how far
// capture has come, which is how a slot that has passed over changes is noticed.
package replication
