package tableinfo

import (
	"fmt"
)

// aboutMaterializedViews is the advice for a family that reads one.
const aboutMaterializedViews = "put its SELECT in the family's `query`, or keep its rows in an ordinary table"

// fullBreaksUpdate reports whether REPLICA IDENTITY FULL would make Postgres refuse to update r
// while it is published. From version 18 on it does so if r has generated columns.
func (r Relation) fullBreaksUpdate(version int) bool { return r.Generated && version >= 180000 }

// Unpublishable says why changes to t would be missed, or would fail, if it were published. It is "" if neither is so.
func (t *Table) Unpublishable() string {
	if t.Partitioned() && !t.PrimaryKey {
		return fmt.Sprintf("%s has no primary key that is not deferrable, so a new partition would have none, "+
			"and Postgres would refuse UPDATE and DELETE on it. Run: ALTER TABLE %[1]s ADD PRIMARY KEY (<columns>);", t.SQLName)
	}
	for _, leaf := range t.leaves {
		if problem := leaf.unpublishableLeaf(t.version); problem != "" {
			return problem
		}
	}
	return ""
}

func (r Relation) unpublishableLeaf(version int) string {
	const harm = "so once it is published Postgres would refuse every UPDATE and DELETE on it"
	noIdentity := !r.Full && len(r.Identity) == 0
	switch {
	case r.Kind == materializedView:
		return r.SQLName + " is a materialized view, and Postgres does not report a REFRESH: " + aboutMaterializedViews
	case r.Kind != ordinaryTable || r.Schema == "pg_catalog":
		return r.SQLName + " is not an ordinary table, so Postgres does not report its changes: " +
			"read a view in `query`, from which Stoker finds the tables behind it"
	case !r.Logged:
		return fmt.Sprintf("%s is unlogged, so Postgres does not report its changes. Run: ALTER TABLE %[1]s SET LOGGED;", r.SQLName)
	case r.Inherited:
		return "other tables inherit from " + r.SQLName + ", and their changes would be missed: " +
			"use declarative partitions, or name each child table"
	case r.Full && r.fullBreaksUpdate(version):
		return fmt.Sprintf("%s has generated columns and REPLICA IDENTITY FULL, %s. "+
			"Run: ALTER TABLE %[1]s REPLICA IDENTITY USING INDEX <a unique index with the key's columns>;", r.SQLName, harm)
	case r.GeneratedIdentity && r.fullBreaksUpdate(version):
		return fmt.Sprintf("the replica identity of %s has a generated column, %s. "+
			"Run: ALTER TABLE %[1]s REPLICA IDENTITY USING INDEX <a unique index with no such column>;", r.SQLName, harm)
	case noIdentity && r.PrimaryKey:
		return fmt.Sprintf("%s has no replica identity, %s. Run: ALTER TABLE %[1]s REPLICA IDENTITY DEFAULT;", r.SQLName, harm)
	case noIdentity:
		return fmt.Sprintf("%s has no primary key that is not deferrable, %s. "+
			"Run: ALTER TABLE %[1]s ADD PRIMARY KEY (<columns>); or: ALTER TABLE %[1]s REPLICA IDENTITY FULL;", r.SQLName, harm)
	}
	return ""
}

// Unusable says why capture could not find keys by one of t's columns, whatever its replica identity. It is "" if it could.
func (t *Table) Unusable(used Column) string {
	if !used.Type.Spellable() || used.Loose {
		return fmt.Sprintf("%s.%s has type %s, whose values cannot be spelled safely in a key: %s",
			t.SQLName, used.SQLName, used.Declared, SpellableTypes)
	}
	if used.Generated {
		return fmt.Sprintf("%s.%s is generated, and Postgres leaves such columns out of its changes: "+
			"key on the columns that it is made from", t.SQLName, used.SQLName)
	}
	return ""
}
