package catalog

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/stokercache/stoker/internal/store/postgres/catalog/sqltext"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// makeQueries makes the SQL that loads a family's values, and that lists its hot keys, if it has either.
func (c *compiler) makeQueries(ctx context.Context, draft *draft) error {
	switch {
	case given(draft.spec.Table):
		c.loadTable(draft, draft.written[0].table)
	case given(draft.spec.Query):
		if err := c.loadQuery(ctx, draft); err != nil {
			return err
		}
	}
	if !given(draft.spec.HotQuery) {
		return nil
	}
	return c.hotQuery(ctx, draft)
}

func (c *compiler) hotQuery(ctx context.Context, draft *draft) error {
	hot := userSQL{line: draft.spec.HotQuery.Line, what: "the hot query of family " + draft.Name}
	from := sqltext.Subquery(draft.spec.HotQuery.Value)
	columns, err := c.partColumns(ctx, draft, hot, from)
	var names []string
	for part, column := range columns {
		if column == nil {
			c.problems = append(c.problems, hot.noColumnFor(draft, part))
			return nil
		}
		names = append(names, column.Name)
	}
	draft.Hot = sqltext.Parts(names, from)
	return err
}

// loadTable makes the query of a family whose values are the rows of a table, or one column of them.
func (c *compiler) loadTable(draft *draft, own *tableinfo.Table) {
	spec := draft.spec
	var keyColumns []tableinfo.Column
	conditions := []string{"true"}
	for _, part := range draft.Pattern.Parts() {
		keyColumn, _ := own.Column(part) // the table's rule has found it
		keyColumns = append(keyColumns, keyColumn)
		conditions = append(conditions, "t."+keyColumn.SQLName+" = key."+keyColumn.SQLName)
	}
	c.checkIndexes(draft, own, keyColumns)

	selected := "t.*"
	value := sqltext.RowAsJSON
	if given(spec.Value) {
		valueColumn, found := own.Column(spec.Value.Value)
		if !found {
			c.problems.Add(spec.Value.Line, "%s", own.NoColumn(spec.Value.Value))
			return
		}
		selected = "t." + valueColumn.SQLName
		value = sqltext.OneColumn(valueColumn.Type.Bytes)
	}

	query := "SELECT " + selected + " FROM " + own.SQLName + " t WHERE " + strings.Join(conditions, " AND ")
	if draft.List {
		query += " ORDER BY " + orderOf(own, selected)
	}
	draft.Load = sqltext.Load(draft.Family, draft.parts, query, value)
}

// orderOf gives the rows of a list one order: that of the table's first unique index of columns, and then that of their text.
func orderOf(own *tableinfo.Table, selected string) string {
	byText := "ROW(" + selected + ")::text"
	for _, index := range own.Unique {
		if !index.Partial && len(index.Keys) == len(index.Columns) {
			return "t." + strings.Join(index.Keys, ", t.") + ", " + byText
		}
	}
	return byText
}

// checkIndexes warns if reading a table by a family's key would be slow, or could find several rows.
func (c *compiler) checkIndexes(draft *draft, own *tableinfo.Table, keyColumns []tableinfo.Column) {
	if len(keyColumns) == 0 {
		return
	}
	var names []string
	for _, keyColumn := range keyColumns {
		names = append(names, keyColumn.SQLName)
	}
	listed := strings.Join(names, ", ")

	indexed := slices.ContainsFunc(keyColumns, func(keyColumn tableinfo.Column) bool { return keyColumn.Leading })
	unique := slices.ContainsFunc(own.Unique, func(index tableinfo.Index) bool { return subset(index.Columns, draft.Pattern.Parts()) })
	switch {
	case !indexed && draft.List:
		c.warnings.Add(draft.spec.KeyLine, "no index of %s begins with a column of the key, so each miss reads the whole table. "+
			"Run: CREATE INDEX CONCURRENTLY ON %[1]s (%s);", own.SQLName, listed)
	case !indexed:
		c.warnings.Add(draft.spec.KeyLine, "no index of %s begins with a column of the key, so each miss reads the whole table. "+
			"Run: CREATE UNIQUE INDEX CONCURRENTLY ON %[1]s (%s);", own.SQLName, listed)
	case !unique && !draft.List:
		c.warnings.Add(draft.spec.KeyLine, "nothing makes (%s) unique in %s: reading a key that has several rows is an error, "+
			"unless the family has `list: true`",
			listed, own.SQLName)
	}
}

// loadQuery makes the query of a family whose values come from the user's SQL.
// A value is the row as JSON, unless the row has only one column.
func (c *compiler) loadQuery(ctx context.Context, draft *draft) error {
	query := draft.spec.Query
	columns, err := c.describe(ctx, draft.ownSQL(), "SELECT q.* FROM "+sqltext.Lateral("key", draft.Pattern.Parts(), draft.parts, query.Value))
	if columns == nil {
		return err
	}

	value := sqltext.RowAsJSON
	if len(columns) == 1 {
		value = sqltext.OneColumn(columns[0].DataTypeOID == pgtype.ByteaOID)
	}
	draft.Load = sqltext.Load(draft.Family, draft.parts, query.Value, value)
	return nil
}

// ownSQL describes the query for the family's values. Its line is that of `table` or `query`.
func (d *draft) ownSQL() userSQL {
	line := max(d.spec.Table.Line, d.spec.Query.Line)
	return userSQL{line: line, what: "the query of family " + d.Name, params: len(d.parts), readsKey: len(d.parts) > 0}
}
