// Package control reads and writes the state that every process shares: rings, configurations,
// roles and notes in the WAL. Other packages also run their own queries through it.
//
// Read state.go first: it loads an epoch and publishes the next, and watcher.go keeps the latest at
// hand. wal.go writes notes, and role.go gives a job to one process at a time, and home.go tells a copy of
// the database from the original. Beneath them, db.go has
// the pools and transactions, and conn.go bounds each query.
package control
