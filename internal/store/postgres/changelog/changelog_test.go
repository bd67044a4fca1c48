package changelog

import (
	"strings"
	"testing"
)

func TestAnyTextCanBeStored(t *testing.T) {
	for text, want := range map[string]string{
		"two\nlines\x00":         "two lines ",
		"bad \xff byte":          "bad \uFFFD byte",
		strings.Repeat("é", 501): strings.Repeat("é", 500),
	} {
		if got := Storable(text); got != want {
			t.Errorf("%q is stored as %q", text, got)
		}
	}
}
