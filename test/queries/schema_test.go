package queries

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// Every table, view and subquery has the same columns, so that any can stand for any other. Their values
// are few, so that most joins find something. No query reads the column spare.
const (
	tables  = 5
	highest = 4 // of a, b and v; an id may be up to two higher
)

var (
	intColumns = []string{"id", "id", "a", "a", "b", "v"}
	texts      = []string{"'p'", "'P'", "'q'", "'Q'", "'r'", "NULL"}
)

// maker makes up a schema, and queries and transactions for it.
type maker struct {
	*rand.Rand
	schema string
	// ddl has the statements that have not been run yet.
	ddl   []string
	names int
}

func pick[T any](m *maker, choices ...T) T { return choices[m.IntN(len(choices))] }

func (m *maker) chance(percent int) bool { return m.IntN(100) < percent }

func (m *maker) name(prefix string) string {
	m.names++
	return fmt.Sprint(prefix, m.names)
}

func (m *maker) table(number int) string { return fmt.Sprint(m.schema, ".t", number) }

func (m *maker) anyTable() string { return m.table(m.IntN(tables)) }

// makeTables adds tables with foreign keys. One may be partitioned, and one may not report its old columns.
func (m *maker) makeTables(partitioned, terse int) {
	m.ddl = append(m.ddl, "CREATE SCHEMA "+m.schema)
	for number := range tables {
		table := m.table(number)
		reference := ""
		if number > 0 && m.chance(60) {
			reference = fmt.Sprintf(" REFERENCES %s ON UPDATE CASCADE ON DELETE %s", m.table(m.IntN(number)), pick(m, "CASCADE", "SET NULL"))
		}
		create := fmt.Sprintf("CREATE TABLE %s (id int PRIMARY KEY, a int%s, b %s, v int, s %s, spare int)",
			table, reference, pick(m, "int", "int", "smallint"), pick(m, "text", "varchar(5)"))

		leaves := []string{table}
		if number == partitioned {
			leaves = []string{table + "_low", table + "_high"}
			create += fmt.Sprintf(` PARTITION BY RANGE (id); CREATE TABLE %[1]s_low PARTITION OF %[1]s FOR VALUES FROM (0) TO (3);
				CREATE TABLE %[1]s_high PARTITION OF %[1]s DEFAULT`, table)
		}
		m.ddl = append(m.ddl, create)
		for _, leaf := range leaves {
			if number != terse {
				m.ddl = append(m.ddl, "ALTER TABLE "+leaf+" REPLICA IDENTITY FULL")
			}
		}

		var inserts []string
		for range 8 {
			inserts = append(inserts, m.insert(table))
		}
		m.ddl = append(m.ddl, together(inserts), "ANALYZE "+table)
	}
}

func (m *maker) id() int { return 1 + m.IntN(highest+2) }

func (m *maker) number() string {
	if m.chance(12) {
		return "NULL"
	}
	return fmt.Sprint(1 + m.IntN(highest))
}

func (m *maker) insert(table string) string {
	return fmt.Sprintf("INSERT INTO %s VALUES (%d, %s, %s, %s, %s)", table, m.id(), m.number(), m.number(), m.number(), pick(m, texts...))
}

// transaction changes up to five rows or sets of rows. Most have one number in common, so that they are linked.
func (m *maker) transaction() string {
	common := 1 + m.IntN(highest)
	var statements []string
	for range pick(m, 1, 1, 2, 2, 3, 3, 5) {
		table := m.anyTable()
		where := fmt.Sprintf(" WHERE %s = %d", pick(m, "id", "id", "id", "a", "b"), pick(m, common, common, m.id()))
		statements = append(statements, pick(m,
			m.insert(table), m.insert(table), m.insert(table)+"; "+m.insert(table),
			m.insert(table)+" ON CONFLICT (id) DO UPDATE SET a = excluded.a, v = excluded.v",
			"DELETE FROM "+table+where,
			fmt.Sprintf("UPDATE %s SET id = %d%s", table, m.id(), where),
			fmt.Sprintf("UPDATE %s SET %s = %s%s", table, pick(m, "a", "b", "v"), m.number(), where),
			fmt.Sprintf("UPDATE %s SET a = %s, b = %s%s", table, m.number(), m.number(), where),
			fmt.Sprintf("UPDATE %s SET v = %s%s", table, m.number(), where),
			fmt.Sprintf("UPDATE %s SET s = %s%s", table, pick(m, texts...), where),
			fmt.Sprintf("UPDATE %s SET spare = %d%s", table, m.Int32(), where),
		))
	}
	return together(statements)
}

// together runs statements in one transaction, without those that a constraint refuses.
func together(statements []string) string {
	var body strings.Builder
	for _, statement := range statements {
		body.WriteString("\n  BEGIN " + statement + "; EXCEPTION WHEN integrity_constraint_violation THEN END;")
	}
	return "DO $$ BEGIN" + body.String() + " END $$"
}
