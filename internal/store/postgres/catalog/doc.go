// Package catalog compiles a stoker.yaml against the application's database. It checks that every change
// that makes a key stale can be captured, and writes the SQL that loads values and looks up keys.
//
// Read compile.go first. For each family, table.go reads its tables from Postgres's catalog, rule.go makes
// a rule of each, and load.go makes the query for its values. sql.go has the text of the queries, which is
// stored with the configuration, and describe.go, reads.go and columns.go ask Postgres about those that a user wrote.
//
// A fault of the file is added to the compiler's problems, so that the user sees all of them at once.
// An error that is returned means that the file could not be checked.
package catalog
