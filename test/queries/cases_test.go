package queries

import (
	"os"
	"testing"

	"github.com/stokercache/stoker/internal/dev/rulecases"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/store/postgres/queryinfo"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// The unit test of package derive makes up the facts. Here they are Postgres's own, and so is the query's text.
func TestPostgresGivesEachCaseItsRules(t *testing.T) {
	const folder = "../../internal/core/derive/testdata/"
	d := testenv.New(t, testenv.Options{})
	schema, err := os.ReadFile(folder + rulecases.SchemaFile)
	d.Check(err)
	d.Exec(string(schema))
	cases, err := rulecases.Load(folder)
	d.Check(err)

	tables, err := tableinfo.NewReader(d.Ctx(), d.Control.Conn)
	d.Check(err)
	reader := queryinfo.Reader{DB: d.Control, Tables: tables}
	for _, c := range cases {
		info, err := reader.Read(d.Ctx(), c.Parts, c.Query)
		if err != nil {
			t.Fatalf("%s: %v", c.Name, err)
		}
		if got := rulecases.Render(info.Outline); got != c.Rules {
			t.Errorf("%s: got\n%swant\n%s", c.Name, got, c.Rules)
		}
	}
}
