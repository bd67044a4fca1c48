package resp

import (
	"fmt"
	"testing"
)

func TestRepliesAreTakenApart(t *testing.T) {
	const nested = "%1\r\n$4\r\na\r\nb\r\n*2\r\n_\r\n:7\r\n"
	first, rest := Cut([]byte(nested + OK))
	if string(first) != nested || string(Text(rest)) != "OK" {
		t.Fatalf("got %q and %q", first, rest)
	}
	pair := Elements(first)
	inner := Elements(pair[1])
	if got := fmt.Sprintf("%q %v %q", Text(pair[0]), Text(inner[0]) == nil, Text(inner[1])); got != `"a\r\nb" true "7"` {
		t.Errorf("got %s", got)
	}
	if got := WithElements(first, pair); string(got) != nested || len(Elements([]byte("*-1\r\n"))) > 0 {
		t.Errorf("got %q", got)
	}
}
