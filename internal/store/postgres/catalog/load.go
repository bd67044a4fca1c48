package catalog

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
)

// queries makes the SQL that loads a family's values, and that lists its hot keys, if it has either.
// own is the table of its first rule.
func (c *compiler) queries(ctx context.Context, draft *draft, own *table) error {
	spec := draft.spec
	var err error
	switch {
	case given(spec.Table):
		err = c.loadTable(ctx, draft, own)
	case given(spec.Query):
		err = c.loadQuery(ctx, draft)
	}
	if err != nil || !given(spec.HotQuery) {
		return err
	}

	hot := userSQL{line: spec.HotQuery.Line, what: "the hot query of family " + draft.Name}
	draft.Hot, _, err = c.selectParts(ctx, draft, hot, subquerySQL(spec.HotQuery.Value))
	return err
}

// loadTable makes the query of a family whose values are the rows of a table, or one column of them.
func (c *compiler) loadTable(ctx context.Context, draft *draft, own *table) error {
	spec := draft.spec
	var keyColumns []column
	conditions := []string{"true"}
	for _, part := range draft.Pattern.Parts() {
		keyColumn, _ := own.column(part) // the table's rule has found it
		keyColumns = append(keyColumns, keyColumn)
		conditions = append(conditions, "t."+keyColumn.SQLName+" = key."+keyColumn.SQLName)
	}
	c.checkIndexes(draft, own, keyColumns)

	selected := "t.*"
	value := rowAsJSON
	if given(spec.Value) {
		valueColumn, found := own.column(spec.Value.Value)
		if !found {
			c.problems.Add(spec.Value.Line, "%s", own.noColumn(spec.Value.Value))
			return nil
		}
		selected = "t." + valueColumn.SQLName
		draft.Reads = readsOf(draft, valueColumn.Name)
		value = oneColumn(own.types[valueColumn.TypeOID].bytes)
	}

	query := "SELECT " + selected + " FROM " + own.SQLName + " t WHERE " + strings.Join(conditions, " AND ")
	draft.Load = loadSQL(draft, query, value)
	return c.checkReads(ctx, draft.Family, spec.Table.Line)
}

// checkIndexes warns if reading a table by a family's key would be slow, or could find several rows.
func (c *compiler) checkIndexes(draft *draft, own *table, keyColumns []column) {
	if len(keyColumns) == 0 {
		return
	}
	var names []string
	for _, keyColumn := range keyColumns {
		names = append(names, keyColumn.SQLName)
	}
	listed := strings.Join(names, ", ")

	indexed := slices.ContainsFunc(keyColumns, func(keyColumn column) bool { return keyColumn.Leading })
	unique := slices.ContainsFunc(own.unique, func(index []string) bool { return subset(index, draft.Pattern.Parts()) })
	switch {
	case !indexed:
		c.warnings.Add(draft.spec.KeyLine, "no index of %s begins with a column of the key, so each miss reads the whole table. "+
			"Run: CREATE UNIQUE INDEX CONCURRENTLY ON %[1]s (%s);", own.SQLName, listed)
	case !unique:
		c.warnings.Add(draft.spec.KeyLine, "nothing makes (%s) unique in %s: reading a key that has several rows is an error",
			listed, own.SQLName)
	}
}

// loadQuery makes the query of a family whose values come from the user's SQL.
// A value is the row as JSON, unless the row has only one column.
func (c *compiler) loadQuery(ctx context.Context, draft *draft) error {
	query := draft.spec.Query
	written := userSQL{line: query.Line, what: "the query of family " + draft.Name, params: len(draft.Types)}
	columns, err := c.describe(ctx, written, "SELECT q.* FROM "+keysSQL(draft)+" CROSS JOIN LATERAL "+subquerySQL(query.Value))
	if columns == nil {
		return err
	}

	value := rowAsJSON
	if len(columns) == 1 {
		value = oneColumn(columns[0].DataTypeOID == pgtype.ByteaOID)
	}
	draft.Load = loadSQL(draft, query.Value, value)
	draft.Reads = c.columnsRead(ctx, draft, query.Value)
	return c.checkReads(ctx, draft.Family, query.Line)
}
