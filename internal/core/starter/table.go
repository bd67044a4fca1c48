// Package starter has the decisions behind a first stoker.yaml: which tables to cache, what to call their keys, and
// what Postgres still lacks. Whether a table can be cached at all is for package catalog to say.
//
// Read table.go first. server.go has what a server must offer.
package starter

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

// maxStemBytes leaves room, in a family's name of 63 bytes, for a number that makes it unique.
const maxStemBytes = 56

// Table is what the database says of a table, or of something that a user has named as one.
type Table struct {
	family.Table
	SQLName string // with its schema, and quoted where it must be
	// Stored is false for a view, a foreign table and whatever else Postgres reports no changes of.
	Stored bool
	// Key has the columns of its replica identity, or else of its primary key, or else of a unique index.
	Key              []string
	Readable         bool // by this role
	RowSecurity      bool
	Owner            string // quoted where it must be
	OwnerIsSuperuser bool
	Owned            bool // this role has the owner's rights
	// Reads is the scans that Postgres has counted, and Rows its estimate. Both include the partitions.
	Reads, Rows int64
}

// Rank sorts tables with the most read first. Where reads do not tell, as in a database that was just loaded, size does.
func Rank(tables []Table) {
	slices.SortFunc(tables, func(a, b Table) int {
		return cmp.Or(cmp.Compare(b.Reads, a.Reads), cmp.Compare(b.Rows, a.Rows), cmp.Compare(a.SQLName, b.SQLName))
	})
}

// Entry is a family that caches the rows of one table.
type Entry struct {
	Name    string
	Pattern family.Pattern
	Table   Table
	// Example is the key of a row that exists, or "".
	Example string
}

// Skip is a table that gets no family.
type Skip struct {
	SQLName string
	Reason  string
}

// Propose returns a family for a table, whose name and keys differ from those of the earlier ones.
// role is the one that would read the table. The error says why there is to be none.
func Propose(table Table, role string, earlier []Entry) (Entry, error) {
	switch {
	case !table.Stored:
		return Entry{}, errors.New("it is not an ordinary table, so Postgres does not report its changes: " +
			"name the tables behind it, or read it in a family's `query`")
	case !table.Readable:
		return Entry{}, fmt.Errorf("role %s may not read it. Run: GRANT SELECT ON %s TO %[1]s; and grant USAGE on its schema",
			role, table.SQLName)
	case table.RowSecurity:
		return Entry{}, fmt.Errorf("it has row-level security, and a cache would show every reader the rows that role %s sees: "+
			"write its family yourself if that is meant", role)
	case len(table.Key) == 0:
		return Entry{}, fmt.Errorf("it has no primary key to make keys from. Run: ALTER TABLE %s ADD PRIMARY KEY (<columns>);", table.SQLName)
	}

	name := freeName(stem(table.Table), earlier)
	pattern, err := family.ParsePattern(name + ":<" + strings.Join(table.Key, ">:<") + ">")
	if err != nil {
		return Entry{}, fmt.Errorf("its key's columns make no valid pattern: %w", err)
	}
	if !slices.Equal(pattern.Parts(), table.Key) {
		return Entry{}, errors.New("a column of its key has an angle bracket in its name: rename the column")
	}
	return Entry{Name: name, Pattern: pattern, Table: table}, nil
}

var notInAName = regexp.MustCompile(`[^A-Za-z0-9_.-]+`)

// stem returns as much of a table's name as can be both a family's name and the prefix of its keys.
func stem(table family.Table) string {
	name := table.String()
	if table.Schema == "public" {
		name = table.Name
	}
	name = strings.Trim(notInAName.ReplaceAllString(name, "_"), "_.-")
	name = name[:min(len(name), maxStemBytes)]
	return cmp.Or(name, "table")
}

// freeName adds a number to a stem that is taken, by an earlier family or by Stoker's own keys.
func freeName(stem string, earlier []Entry) string {
	taken := func(name string) bool {
		return name+":" == topology.OwnPrefix || slices.ContainsFunc(earlier, func(e Entry) bool { return e.Name == name })
	}
	name := stem
	for n := 2; taken(name); n++ {
		name = fmt.Sprint(stem, "-", n)
	}
	return name
}
