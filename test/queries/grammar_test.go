package queries

import (
	"fmt"
	"slices"
	"strings"
)

// scope is what a condition can name from outside its own FROM.
type scope struct {
	// numbers has parts of the key, parameters, and columns of enclosing queries.
	numbers []string
	depth   int // how many more subqueries may be nested
}

func (s scope) inner(more ...string) scope {
	return scope{numbers: slices.Concat(s.numbers, more), depth: s.depth - 1}
}

const totalOrder = " ORDER BY 1, 2, 3, 4, 5"

// query makes up a family whose value has one order.
func (m *maker) query(name string) query {
	q := query{name: name, list: true, parts: []string{"x"}, keys: fmt.Sprintf("SELECT generate_series(1, %d)", highest)}
	outer := scope{numbers: []string{"key.x"}, depth: pick(m, 0, 1, 1, 1, 2)}
	ties := []string{"{number} = key.x"}
	tail := totalOrder

	switch kind := m.IntN(100); {
	case kind < 14:
		q.parts = []string{"x", "y"}
		q.keys = fmt.Sprintf("SELECT * FROM generate_series(1, %d) x, generate_series(1, 3) y", highest)
		outer.numbers = append(outer.numbers, "key.y")
		ties = append(ties, pick(m, "{number} = key.y", "{number} = key.y", "{number} >= key.y"))
	case kind < 26:
		q.parts = []string{"x", "page"}
		q.keys = fmt.Sprintf("SELECT * FROM generate_series(1, %d) x, generate_series(0, 1) page", highest)
		tail += " LIMIT 2 OFFSET 2 * key.page"
	case kind < 36:
		q.parts = []string{"word"}
		q.keys = "SELECT unnest('{p,P,q,Q,r}'::text[])"
		outer.numbers = nil
		ties = []string{pick(m, "lower({text}) = lower(key.word)", "lower({text}) = key.word", "{text} = key.word", "{text} LIKE key.word",
			"upper({text}) = key.word", "{text} = lower(key.word)")}
	case kind < 39:
		q.parts = nil
		q.keys = "SELECT"
		outer.numbers = nil
		ties = nil
	case kind < 55:
		q.list = false
		tail += " LIMIT 1"
	}

	q.sql = "SELECT * FROM (" + m.selection(outer, ties...) + ") whole" + tail
	if slices.Contains(q.parts, "x") {
		q.more = ", parts: {x: integer}"
	}
	q.more += pick(m, "", "", "", "", ", copies: 2", ", l1: 1h")
	return q
}

// selection makes a SELECT with the common columns. In each of ties, {number} and {text} stand for a column of its FROM.
func (m *maker) selection(outer scope, ties ...string) string {
	if outer.depth > 0 && m.chance(10) {
		operator := pick(m, "UNION", "UNION ALL", "UNION ALL", "INTERSECT", "EXCEPT")
		return fmt.Sprintf("(%s) %s (%s)", m.selection(outer.inner(), ties...), operator, m.selection(outer.inner(), ties...))
	}

	from, aliases := m.from(outer)
	var conditions []string
	for _, tie := range ties {
		alias := pick(m, aliases[0], aliases[0], pick(m, aliases...))
		conditions = append(conditions, strings.NewReplacer("{number}", m.term(alias), "{text}", alias+".s").Replace(tie))
	}
	if m.chance(35) {
		conditions = append(conditions, m.filter(aliases, outer))
	}
	body := " FROM " + from
	if len(conditions) > 0 {
		body += " WHERE " + strings.Join(conditions, " AND ")
	}
	return m.shape(aliases, body, outer)
}

// shape puts a list of columns, and perhaps grouping or a limit, around a FROM and a WHERE.
func (m *maker) shape(aliases []string, body string, outer scope) string {
	first, last := aliases[0], aliases[len(aliases)-1]
	id, a, b, v, s := first+".id", m.column(first), m.column(pick(m, aliases...)), last+".v", pick(m, aliases...)+".s"
	columns := func(id, a, b, v, s string) string {
		return fmt.Sprintf("%s AS id, %s AS a, %s AS b, %s AS v, %s AS s", id, a, b, v, s)
	}
	plain := columns(id, a, b, v, s)
	sum := "sum(" + v + ")::int"

	switch kind := m.IntN(100); {
	case kind < 5:
		return "SELECT DISTINCT " + plain + body
	case kind < 15:
		return "SELECT " + columns("min("+id+")", a, "count(*)::int", sum, "max("+s+")") + body + " GROUP BY " + a + pick(m, "", "", " HAVING count(*) > 1")
	case kind < 17:
		return "SELECT " + columns("min("+id+")", a, "count(*)::int", sum, "max("+s+")") + body + " GROUP BY ROLLUP (" + a + ")"
	case kind < 22:
		return "SELECT " + columns("min("+id+")", "max("+a+")", "count(*)::int", sum, "max("+s+")") + body
	case kind < 27:
		return "SELECT " + plain + body + totalOrder + pick(m, " LIMIT 1", " LIMIT 3", " OFFSET 1")
	case kind < 31:
		return "SELECT " + columns(id, a, b, "(sum("+v+") OVER (PARTITION BY "+b+"))::int", s) + body
	case kind < 34:
		return "SELECT DISTINCT ON (2) " + plain + body + " ORDER BY 2, 1, 3, 4, 5"
	case kind < 42 && outer.depth > 0:
		return "SELECT " + columns(id, a, b, m.scalar(aliases, outer), s) + body
	case kind < 45:
		return "SELECT " + columns(id, a, b, "length(to_jsonb("+last+")::text)", s) + body
	}
	return "SELECT " + plain + body
}

func (m *maker) column(alias string) string { return alias + "." + pick(m, intColumns...) }

// term is a column, or sometimes an expression of one.
func (m *maker) term(alias string) string {
	column := m.column(alias)
	if m.chance(85) {
		return column
	}
	return fmt.Sprintf(pick(m, "coalesce(%s, 1)", "coalesce(%s, 2)", "(%s + 1)", "(%s %% 3)", "abs(%s)", "%s::bigint", "nullif(%s, 2)"), column)
}

// from joins up to three relations.
func (m *maker) from(outer scope) (sql string, aliases []string) {
	aliases = []string{m.name("r")}
	sql = m.relation(outer) + " " + aliases[0]
	for range pick(m, 0, 0, 1, 1, 1, 2) {
		alias := m.name("r")
		earlier := pick(m, aliases[len(aliases)-1], pick(m, aliases...))
		on := m.term(alias) + " = " + m.term(earlier)
		kind := pick(m, "JOIN", "JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN")
		relation := m.relation(outer)

		switch variant := m.IntN(100); {
		case kind == "FULL JOIN":
		case variant < 10 && kind != "RIGHT JOIN" && outer.depth > 0:
			relation = "LATERAL (" + m.selection(outer.inner(), "{number} = "+m.column(earlier)) + ")"
			on = "true"
		case variant < 16 && kind != "RIGHT JOIN":
			relation = m.function("SETOF", outer) + "(" + m.column(earlier) + "::int)"
			on = "true"
		case variant < 28:
			on += " AND " + m.filter(append(slices.Clone(aliases), alias), outer)
		case variant < 31:
			on += " OR " + m.column(alias) + " = 1"
		case variant < 35:
			on = alias + ".s = " + earlier + ".s"
		}
		sql += fmt.Sprintf(" %s %s %s ON %s", kind, relation, alias, on)
		aliases = append(aliases, alias)
	}
	return sql, aliases
}

// relation makes an item of a FROM, without its alias.
func (m *maker) relation(outer scope) string {
	if outer.depth <= 0 || m.chance(65) {
		return m.anyTable()
	}
	var ties []string
	if len(outer.numbers) > 0 && m.chance(25) {
		ties = []string{"{number} = " + pick(m, outer.numbers...)}
	}

	switch kind := m.IntN(100); {
	case kind < 30:
		view := m.name(m.schema + ".view")
		definition := m.selection(scope{depth: outer.depth - 1})
		m.ddl = append(m.ddl, "CREATE VIEW "+view+" AS "+definition)
		return view
	case kind < 45:
		return fmt.Sprintf("(WITH w AS %s (%s) SELECT %s)", pick(m, "", "MATERIALIZED"), m.selection(outer.inner(), ties...),
			pick(m, "* FROM w", "w.id, o.a, w.b, o.v, o.s FROM w JOIN w o ON o.id = w.a"))
	case kind < 52:
		return fmt.Sprintf("(WITH RECURSIVE w AS (SELECT id, a, b::int, v, s::text FROM %s WHERE %s = %s "+
			"UNION SELECT c.id, c.a, w.b, c.v, c.s::text FROM %s c JOIN w ON c.a = w.id) SELECT * FROM w)",
			m.anyTable(), pick(m, "id", "b"), pick(m, append([]string{"1"}, outer.numbers...)...), m.anyTable())
	case kind < 60:
		return fmt.Sprintf("(SELECT l.id, a, r.b, r.v, l.s FROM %s l %s JOIN %s r USING (a))",
			m.anyTable(), pick(m, "", "LEFT", "RIGHT", "FULL"), m.anyTable())
	}
	return "(" + m.selection(outer.inner(), ties...) + ")"
}

// filter makes a condition on some relations.
func (m *maker) filter(aliases []string, outer scope) string {
	term := m.term(pick(m, aliases...))
	if outer.depth <= 0 || m.chance(35) {
		other := pick(m, slices.Concat([]string{"2", m.term(pick(m, aliases...))}, outer.numbers)...)
		return fmt.Sprintf(pick(m, "%s = %s", "%s <= %s", "%s IS NOT DISTINCT FROM %s", "(%[1]s = %[2]s OR %[1]s IS NULL)", "NOT (%s = %s)", "%s IN (%s, 1)"),
			term, other)
	}

	switch m.IntN(6) {
	case 0, 1:
		return pick(m, "", "NOT ") + "EXISTS (" + m.selection(outer.inner(term), "{number} = "+term) + ")"
	case 2, 3:
		return fmt.Sprintf("%s %s (SELECT %s FROM (%s) tested)",
			term, pick(m, "IN", "IN", "IN", "IN", "NOT IN", "= ALL", "< ANY"), pick(m, intColumns...), m.selection(outer.inner()))
	case 4:
		return "(" + term + " = 1 OR EXISTS (" + m.selection(outer.inner(term), "{number} = "+term) + "))"
	}
	return term + " = " + m.scalar(aliases, outer)
}

// scalar makes a number that depends on other tables.
func (m *maker) scalar(aliases []string, outer scope) string {
	column := m.column(pick(m, aliases...))
	if m.chance(30) {
		return m.function("", outer) + "(" + column + "::int)"
	}
	return fmt.Sprintf(pick(m, "(SELECT count(*)::int FROM (%s) counted)", "(SELECT max(v)::int FROM (%s) counted)", "(SELECT a::int FROM (%s) counted ORDER BY 1 LIMIT 1)"),
		m.selection(outer.inner(column), "{number} = "+column))
}

// function makes an SQL function of one number that gives a number, or rows if kind is SETOF, and returns its name.
func (m *maker) function(kind string, outer scope) string {
	parameter := pick(m, "$1", "wanted")
	rows := m.selection(scope{numbers: []string{parameter}, depth: outer.depth - 1}, "{number} = "+parameter)
	result, body := "int", "SELECT sum(v)::int FROM ("+rows+") summed"
	if kind == "SETOF" {
		result, body = "TABLE (id int, a int, b int, v int, s text)", "SELECT f.id::int, f.a::int, f.b::int, f.v::int, f.s::text FROM ("+rows+") f"
	}

	name := m.name(m.schema + ".function")
	m.ddl = append(m.ddl, fmt.Sprintf("CREATE FUNCTION %s(wanted int) RETURNS %s STABLE LANGUAGE sql ", name, result)+
		fmt.Sprintf(pick(m, "AS $body$ %s $body$", "BEGIN ATOMIC %s; END"), body))
	return name
}
