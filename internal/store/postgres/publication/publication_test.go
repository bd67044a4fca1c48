package publication

import (
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
)

var (
	films  = family.Table{Schema: "s", Name: "films"}
	actors = family.Table{Schema: "s", Name: "actors"}
)

func TestAlterationsLeaveJustTheWantedTables(t *testing.T) {
	const dropFilms, addFilms = `DROP TABLE ONLY "s"."films"`, `ADD TABLE ONLY "s"."films"`
	wholeFilms := []member{{Table: films, Whole: true}}
	for _, c := range []struct {
		name    string
		present contents
		want    []string
	}{
		{"it is right", contents{rightOptions: true, members: wholeFilms}, nil},
		{"it is filtered", contents{rightOptions: true, members: []member{{Table: films}}}, []string{dropFilms, addFilms}},
		{"it has other options", contents{members: wholeFilms}, []string{dropFilms, "SET (" + options + ")", addFilms}},
		{
			"it has another table", contents{rightOptions: true, members: []member{{Table: actors, Whole: true}}},
			[]string{`DROP TABLE ONLY "s"."actors"`, addFilms},
		},
	} {
		if got := c.present.alterationsFor([]family.Table{films}); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestWhyAFamilyIsUncaptured(t *testing.T) {
	f := &family.Family{Rules: []family.Rule{{Table: films, Columns: []string{"id"}, Spellings: []string{"integer"}}}}
	for _, c := range []struct {
		shape Shape
		topic string // of Debezium
		want  string
	}{
		{Shape{Safe: true, Published: true}, "", ""},
		{Shape{Safe: true, Published: true, Identity: []string{"id"}}, "changes", ""},
		{Shape{Published: true}, "", "is gone"},
		{Shape{Safe: true, Published: true, Spellings: map[string]string{"id": "text"}}, "", "has another type"},
		{Shape{Safe: true}, "", "is not in the publication"},
		{Shape{Safe: true}, "changes", "must carry all"},
		{Shape{Safe: true, Published: true}, "changes", "lacks a column"},
	} {
		var settings config.Config
		settings.Debezium.Topic = c.topic
		got := Shapes{"s.films": c.shape}.Uncaptured(&settings, f)
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v gave %q, want %q", c.shape, got, c.want)
		}
	}
}
