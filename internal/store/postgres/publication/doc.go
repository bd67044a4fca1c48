// Package publication looks after the application's tables that families depend on.
//
// publication.go, to read first, keeps those tables in the publication, so that Postgres streams their
// changes. shape.go notices what the stream leaves out: DDL, and tables whose changes are not captured.
// definitions.go does that for views and functions. tables.go finds a table's parents, and the transactions that are writing to it.
package publication
