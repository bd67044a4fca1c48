package starter

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
)

func table(schema, name string, key ...string) Table {
	return Table{Table: family.Table{Schema: schema, Name: name}, SQLName: schema + "." + name, Stored: true, Readable: true, Key: key}
}

func TestEveryTableGetsKeysOfItsOwn(t *testing.T) {
	var entries []Entry
	for _, c := range []struct {
		table Table
		want  string
	}{
		{table("public", "film", "id"), "film:<id>"},
		{table("sales", "film", "id"), "sales.film:<id>"},
		{table("public", "sales.film", "id"), "sales.film-2:<id>"},
		{table("public", "Order Lines", "Order", "line no"), "Order_Lines:<Order>:<line no>"},
		{table("public", "_a:b", "id"), "a_b:<id>"},
		{table("public", "注文", "番号"), "table:<番号>"},
		{table("public", "顧客", "id"), "table-2:<id>"},
		{table("public", "stoker", "id"), "stoker-2:<id>"},
		{table("public", strings.Repeat("x", 63), "id"), strings.Repeat("x", 56) + ":<id>"},
	} {
		entry, err := Propose(c.table, "app", entries)
		if err != nil || entry.Pattern.String() != c.want || entry.Pattern.Prefix() != entry.Name+":" {
			t.Errorf("%s has the keys %s (%v), want %s", c.table.SQLName, entry.Pattern, err, c.want)
		}
		entries = append(entries, entry)
	}
}

func TestASkippedTableHasAReason(t *testing.T) {
	for want, change := range map[string]func(*Table){
		"not an ordinary table":            func(t *Table) { t.Stored = false },
		"GRANT SELECT ON public.t TO app;": func(t *Table) { t.Readable = false },
		"row-level security":               func(t *Table) { t.RowSecurity = true },
		"ADD PRIMARY KEY":                  func(t *Table) { t.Key = nil },
		"use at most 8":                    func(t *Table) { t.Key = strings.Fields("a b c d e f g h i") },
		"angle bracket in its name":        func(t *Table) { t.Key = []string{"a>:<b"} },
	} {
		changed := table("public", "t", "id")
		change(&changed)
		if _, err := Propose(changed, "app", nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReadsRankBeforeSizeAndSizeBeforeNames(t *testing.T) {
	tables := []Table{{SQLName: "d"}, {SQLName: "c"}, {SQLName: "b", Rows: 9}, {SQLName: "z", Reads: 1}}
	Rank(tables)
	if got := tables[0].SQLName + tables[1].SQLName + tables[2].SQLName + tables[3].SQLName; got != "zbcd" {
		t.Errorf("got the order %s", got)
	}
}

func TestEachLackIsSaidOnceWithItsFix(t *testing.T) {
	shop := Database{Name: "shop", MayCreate: true}
	fit := Server{Role: "app", FreeSlots: 1, FreeSenders: 1, App: shop, Schema: shop}
	if lacks := fit.Lacks([]Table{{Owned: true}}); len(lacks) > 0 {
		t.Errorf("a fit server lacks %v", lacks)
	}
	others := []Table{{SQLName: "a", Owner: "boss"}, {SQLName: "b", Owner: "boss"}}
	if lacks := fit.Lacks(others); len(lacks) != 1 || !strings.HasSuffix(lacks.Error(), "GRANT boss TO app;") {
		t.Errorf("got %v", lacks)
	}
	others[0].OwnerIsSuperuser = true
	if lacks := fit.Lacks(others); !strings.Contains(lacks.Error(), "ALTER TABLE a OWNER TO app;") {
		t.Errorf("got %v, and want no role to be made a superuser", lacks)
	}

	for want, change := range map[string]func(*Server){
		"URL of the primary":     func(s *Server) { s.Replica = true },
		"max_replication_slots":  func(s *Server) { s.FreeSlots = 0 },
		"max_wal_senders":        func(s *Server) { s.FreeSenders = 0 },
		"STOKER_SCHEMA_DATABASE": func(s *Server) { s.Schema.PublishedWhole = "everything" },
		"DATABASE other TO app;": func(s *Server) { s.Schema = Database{Name: "other"} },
		"DATABASE third TO app;": func(s *Server) { s.App = Database{Name: "third"} },
		"schema and publication": func(s *Server) { s.App.MayCreate, s.Schema.MayCreate = false, false },
	} {
		changed := fit
		change(&changed)
		if lacks := changed.Lacks(nil); len(lacks) != 1 || !strings.Contains(lacks.Error(), want) {
			t.Errorf("got %v, want %q", lacks, want)
		}
	}
}
