// Package derive works out a family's rules from the outline of its query, and checks the written ones against it.
//
// Read path.go first: a path leads from a changed row, along the query's equalities, to a row that has the key's parts.
// plan.go chooses the parts that the rules give, and a path for each occurrence. rule.go makes a rule of a path, and
// written.go settles which written rules stay. stored.go compares a stored family with one that is derived anew.
// testdata/ has queries with their rules.
package derive
