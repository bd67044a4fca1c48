// Package facts has what the catalog says of all that a query names. It is the input for deriving rules, beside the query.
package facts

import (
	"regexp"
	"strings"

	"github.com/sqlc-dev/oliphant"
	"github.com/sqlc-dev/oliphant/ast"

	"github.com/stokercache/stoker/internal/core/family"
)

// Catalog is all the facts of one query.
type Catalog struct {
	Parts []Part
	// Fold is the type of a part that is only read through lower(), or "" if keys cannot fold as the database does.
	Fold   family.Type
	Tables map[family.Table]*Table
	// Views has the SELECT of each view.
	Views map[family.Table]string
	// Functions has those that are not built in.
	Functions []*Function
	Builtins  Builtins
}

// Part is a part of the key.
type Part struct {
	Name string
	Type Type
}

// Type is a type of Postgres, seen through any domains.
type Type struct {
	// SQL names it. A built-in type has its short name, such as int4, and varchar counts as text.
	SQL string
	// Key is empty if its values cannot be spelled in a key.
	Key family.Type
}

// BuiltinType returns the Type of a name in pg_catalog.
func BuiltinType(name string) Type {
	if key, spellable := family.TypeOf(name); spellable {
		return Type{SQL: string(key), Key: key}
	}
	return Type{SQL: name}
}

// ComparesAs reports whether two values of these types are equal just if they have one spelling in a key.
func (t Type) ComparesAs(other Type) bool {
	return t.Key != "" && (t == other || t.Key.Integer() && other.Key.Integer())
}

// Table is a table that has rows of its own.
type Table struct {
	Name    family.Table
	SQLName string
	Columns []Column
	// Unique has the columns or expressions of each unique index, as SQL.
	Unique [][]string
}

// Column is a column of a table.
type Column struct {
	Name      string
	Type      Type
	Generated bool
	Collated  bool // it has a collation of its own, which functions follow
	Loose     bool // its collation can find different texts equal
}

// Function is a function, an aggregate or the function behind an operator.
type Function struct {
	Schema, Name string
	// Parameters has the name of each, or "". ArgumentTypes has the SQL of their types.
	Parameters, ArgumentTypes []string
	Result                    Type
	Immutable, Strict         bool
	Aggregate, ReturnsSet     bool
	// Body is as pg_get_function_sqlbody prints it. It is empty for a function that cannot be followed.
	Body string
	// Indirect says that an operator or a cast may call it, where the query does not show its name.
	Indirect bool
}

// Builtins is what is known of the functions, operators and casts of pg_catalog.
type Builtins struct {
	// Results has those whose result depends only on their arguments, by Signature.
	Results map[string]Result
	// These have functions by name.
	Aggregates, ReturnSets, Volatile map[string]bool
}

// Result is what a function gives.
type Result struct {
	Type Type
	// Strict says that it is null if an argument is.
	Strict bool
}

// Cast is the name of a cast in a Signature, whose arguments are the two types.
const Cast = "::"

// Signature names one overload of a function or an operator.
func Signature(name string, argumentTypes ...string) string {
	return name + "(" + strings.Join(argumentTypes, ",") + ")"
}

var plainName = regexp.MustCompile(`^[a-z_][a-z0-9_]*$`)

// Quote returns a name as SQL must have it.
func Quote(name string) string {
	if plainName.MatchString(name) {
		scanned, err := oliphant.Scan(name)
		if err == nil && scanned.GetTokens()[0].GetKeywordKind() <= ast.KeywordKind_UNRESERVED_KEYWORD {
			return name
		}
	}
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

// Wrap returns the statement that outline.Read takes: a query in which key.<part> is a column of the part's type.
func Wrap(parts []Part, query string) string {
	var columns []string
	for _, part := range parts {
		columns = append(columns, "NULL::"+part.Type.SQL+" AS "+Quote(part.Name))
	}
	return "SELECT FROM (SELECT " + strings.Join(columns, ", ") + ") AS key CROSS JOIN LATERAL (\n" + query + "\n) AS q"
}
