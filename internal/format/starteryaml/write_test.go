package starteryaml

import (
	"regexp"
	"testing"
	"unicode/utf8"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/starter"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
)

func FuzzNamesStayText(f *testing.F) {
	for _, name := range []string{"film", "null", "No", "007", "1e3", "a: b", "a #b", `"A"."b\c"`, "x\n  - name: y", "a\u2028b\u0085c", "*x", "注文", "a:"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		table := starter.Table{Table: family.Table{Schema: "public", Name: name}, SQLName: name, Stored: true, Readable: true, Key: []string{"a: #b"}}
		entry, err := starter.Propose(table, "app", nil)
		if err != nil {
			t.Fatal(err)
		}
		if name == "" || !utf8.ValidString(name) {
			t.Skip("Postgres has no such name")
		}
		text := Write([]starter.Entry{entry}, []starter.Skip{{SQLName: name, Reason: name}})
		file, err := stokeryaml.Parse(text)
		if err != nil || len(file.Families) != 1 {
			t.Fatalf("%v in:\n%s", err, text)
		}
		if got := file.Families[0]; got.Name != entry.Name || got.Table.Value != name || got.Pattern.String() != entry.Pattern.String() {
			t.Errorf("read %+v from:\n%s", got, text)
		}
	})
}

func TestWhatIsCommentedOutCanBeTakenIn(t *testing.T) {
	pattern, _ := family.ParsePattern("film:<id>")
	text := Write([]starter.Entry{{Name: "film", Pattern: pattern, Table: starter.Table{SQLName: "film"}}}, nil)
	text = regexp.MustCompile(`(?m)^( +)# ([^A-Z])`).ReplaceAll(text, []byte("$1$2"))
	file, err := stokeryaml.Parse(text)
	if err != nil || len(file.Families) != 2 || file.Families[0].L1 == 0 {
		t.Errorf("%v in:\n%s", err, text)
	}
}
