package family

import (
	"errors"
	"strings"
	"testing"
)

func TestTemplatesAreChecked(t *testing.T) {
	key := named("event", "event:<id>", Int4).Pattern
	const badURL = "write a whole, percent-encoded URL"
	for _, c := range []struct {
		check          func(string) error
		template, want string
	}{
		{key.CheckTag, "event-<id>", ""},
		{key.CheckTag, "Event <id>", "use only lower-case letters"},
		{key.CheckTag, "event-<di>", "the key event:<id> has no part <di>"},
		{key.CheckURL, "https://shop.example/events/<id>?page=<id>", ""},
		{key.CheckURL, "https://shop.example/<di>", "has no part <di>"},
		{key.CheckURL, "https://<id>.example/", badURL},
		{key.CheckURL, "https://user@shop.example/", badURL},
		{key.CheckURL, "ftp://shop.example/", badURL},
		{key.CheckURL, "https://shop.example", badURL},
		{key.CheckURL, "https://shop.example/*", badURL},
		{key.CheckURL, "https://shop.example/é", badURL},
		{key.CheckURL, "https://shop.example/%zz", badURL},
	} {
		err := c.check(c.template)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q gave %v, want %q", c.template, err, c.want)
		}
	}
}

func TestTheTagOfAFamily(t *testing.T) {
	if tag := Tag("My.events"); tag != "family:~4dy.events" {
		t.Errorf("got %q", tag)
	}
}

func TestNothingIsPurgedWithoutACDNOrForABadKey(t *testing.T) {
	event := named("event", "event:<id>", Int4)
	if tags, urls, err := event.Purges("event:7"); tags != nil || urls != nil || err != nil {
		t.Errorf("got %q and %q (%v)", tags, urls, err)
	}
	if _, _, err := event.Purges("user:7"); !errors.Is(err, ErrBadKey) {
		t.Errorf("another family's key gave %v", err)
	}
}
