// Package catalog compiles a stoker.yaml against the application's database. It checks that every change
// that makes a key stale can be captured, and writes the SQL that loads values and looks up keys.
//
// Read compile.go first. For each family:
//
//	written.go  checks the rules that the file gives
//	parts.go    finds the type of each part of the key
//	load.go     makes the queries for values and hot keys
//	reads.go    asks Postgres what the query reads, and columns.go which columns of it matter
//	rules.go    has package derive settle the rules, and puts them in their stored form
//	advice.go   warns of what the user should know
//
// Package sqltext has the text of the queries, which is stored with the configuration, and describe.go asks
// Postgres about those that a user wrote. stored.go compiles a stored family again.
//
// A fault of the file is added to the compiler's problems, so that the user sees all of them at once.
// An error that is returned means that the file could not be checked.
package catalog
