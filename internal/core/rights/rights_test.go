package rights

import (
	"strings"
	"testing"
)

func TestUsersHaveWhatTheirLinesGive(t *testing.T) {
	const hashOfA = "sha256:ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb"
	users, err := Parse("\ufeff# the shop\r\n\r\nweb old read,WRITE s\u00a0page:*\r\nweb "+hashOfA+"\tflush *", "root")
	if err != nil {
		t.Fatal(err)
	}
	web := users.LogIn("web", []byte("old"))
	if !web.Has(Read|Write) || web.Has(Flush) || web.Unlimited() || (Read|Flush).String() != "read,flush" {
		t.Errorf("got %+v", web)
	}
	for key, want := range map[string]bool{"session:1": true, "page:": true, "page": false, "stoker#copy1:page:1": false} {
		if web.Covers(key) != want {
			t.Errorf("%s: want %v", key, want)
		}
	}
	if second := users.LogIn("web", []byte("a")); !second.Covers("any") || !users.LogIn(DefaultUser, []byte("root")).Unlimited() {
		t.Errorf("got %+v", second)
	}
	if users.Anonymous() != nil || users.LogIn("web", []byte("root")) != nil || users.LogIn("other", []byte("old")) != nil {
		t.Error("a stranger gets in")
	}
}

func TestWithNoUsersAnyoneIsTheDefault(t *testing.T) {
	users, err := Parse("", "")
	if err != nil || !users.Anonymous().Unlimited() || users.LogIn(DefaultUser, nil) == nil || users.LogIn("web", nil) != nil {
		t.Errorf("got %+v, %v", users, err)
	}
}

func TestABadListIsRefusedAndNotQuoted(t *testing.T) {
	for list, want := range map[string]string{
		"web secret read":                          "line 1: give a name",
		"#\nweb secret read, write a:":             "line 2: its third word",
		"web two secret read a:":                   "its third word",
		"web sha256:secret read a:":                "64 hexadecimal",
		"web secret read a:, b:":                   "prefix 1",
		"web secret read a: \"b:\"":                "prefix 2",
		"web secret read a*b":                      "prefix 1",
		"web secret read a: # all":                 "a line of its own",
		"web secret read write a:":                 "names a right",
		"web secret read a: b secret read,write *": "prefix 4 names a right",
		"web secret read a: *":                     "every key",
		"web secret read a:;b:":                    "prefix 1",
		"web secret read ~a:":                      "prefix 1",
		"web 'secret' read a:":                     "a quote",
		"default secret read a:":                   "STOKER_PROXY_PASSWORD",
		"# secret":                                 "it has 0 users",
		"\xff\xfew\x00":                            "UTF-8",
	} {
		_, err := Parse(list, "root")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gave %v, want %s", list, err, want)
		}
	}
}
