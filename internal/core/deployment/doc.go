// Package deployment holds the state that all processes of a deployment go by during one epoch:
// where the keys lie, what the families are, and which of them are held.
//
// The admin service publishes each State to Postgres, and every other process reads it from there.
// Read state.go first. standing.go has what becomes of it in a copy of the database.
package deployment
