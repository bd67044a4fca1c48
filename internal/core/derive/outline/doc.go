// Package outline reads a family's query, and says which equalities a row must meet to matter to its value.
//
// Each place where the query reads a table is an occurrence, also inside a view, a CTE or an SQL function. The query
// is cut into blocks. A block is a set of equalities that hold together: a FROM with its WHERE, the nullable side of
// an outer join, an arm of a UNION. What is not understood adds no equality, and so can only make a rule wider.
//
// Read outline.go first, which has the result and how blocks combine. scope.go resolves names. query.go and
// from.go make the blocks, condition.go their equalities, and term.go the two sides of those. visit.go finds
// what else an expression reads, and rows.go tells whether the query gives one row at most.
//
// The query must be as pg_get_viewdef prints it with only pg_catalog on the search path, so that
// every cast is written out, and every name that is not built in has its schema.
package outline
