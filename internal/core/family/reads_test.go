package family

import (
	"fmt"
	"testing"
)

func TestWhichAlterationsReachAFamily(t *testing.T) {
	words := WordsOf(`SELECT "Unit Price", t.Name FROM t`)
	anything, named, viewed := &Family{}, &Family{Reads: &Reads{Words: words}}, &Family{Reads: &Reads{Words: words, Indirect: true}}
	for _, c := range []struct {
		Alteration
		want string
	}{
		{Alteration{}, "false false false"},
		{Alteration{Whole: true}, "true true true"},
		{Alteration{Added: []string{"note"}}, "true false false"},
		{Alteration{Added: []string{"name"}}, "true true true"},
		{Alteration{Changed: []string{"note"}}, "true false true"},
		{Alteration{Changed: []string{"Unit Price"}}, "true true true"},
		{Alteration{Added: []string{"?"}}, "true true true"},
	} {
		if got := fmt.Sprint(anything.AlteredBy(c.Alteration), named.AlteredBy(c.Alteration), viewed.AlteredBy(c.Alteration)); got != c.want {
			t.Errorf("%+v: got %s, want %s", c.Alteration, got, c.want)
		}
	}
}
