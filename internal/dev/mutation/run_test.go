package mutation

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// sampleModule writes a module whose one rule, that Half rounds down, is in an embedded file.
func sampleModule(t *testing.T) string {
	root := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":      "module sample\n\ngo 1.26\n",
		"rounding":    "down",
		"half.go":     "package sample\nimport _ \"embed\"\n//go:embed rounding\nvar rounding string\nconst unused = 1\n",
		"one_test.go": "package sample\nimport \"testing\"\nfunc TestDown(t *testing.T) {\n if rounding != \"down\" { t.Error(rounding) }\n}\n",
		"two_test.go": "package sample\nimport \"testing\"\nfunc TestSkipped(t *testing.T) { t.Skip() }\n",
	} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func TestOnlyAFailedTestKillsAMutant(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles a module")
	}
	root := sampleModule(t)
	for _, c := range []struct {
		name, test string
		edit       Edit
		want       string
	}{
		{"a noticed edit", "TestDown", Edit{"rounding", "down", "up"}, "failed: one_test.go:4: up"},
		{"an unnoticed edit", "TestDown", Edit{"half.go", "= 1", "= 2"}, "passed"},
		{"a broken build", "TestDown", Edit{"half.go", "= 1", "= ("}, "neither passed nor failed"},
		{"a skipped test", "TestSkipped", Edit{"rounding", "down", "up"}, "neither passed nor failed"},
		{"a missing test", "TestGone", Edit{"rounding", "down", "up"}, "neither passed nor failed"},
		{"text that has gone", "TestDown", Edit{"half.go", "= 3", "= 2"}, "0 times"},
		{"text that is there twice", "TestDown", Edit{"half.go", "rounding", "other"}, "2 times"},
	} {
		mutation := Mutation{Rule: "round-down", Edits: []Edit{c.edit}, Tests: []Test{{Package: ".", Name: c.test}}}
		results, err := mutation.Run(t.Context(), root)
		got := "passed"
		if err != nil {
			got = err.Error()
		} else if results[0].Failed {
			got = "failed: " + results[0].Said
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
