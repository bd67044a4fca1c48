package family

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func grouped(f *Family, copies int, parts ...int) *Family {
	f.Group = &Group{Parts: parts}
	f.Copies = copies
	return f
}

// These names are a stored format.
func TestWhereGroupsAndCopiesLie(t *testing.T) {
	headline := named("headline", "{news}:<id>", Int4)
	headline.Copies = 2
	set := NewSet([]*Family{
		headline, named("plain", "plain:<id>", Int4),
		grouped(named("pages", "c:<name>:<page>", Text, Int4), 2, 0), grouped(named("search", "search:<words>", Text), 0),
	})
	for key, want := range map[string]string{
		"plain:1":     "plain:1",
		"login:1":     "login:1",
		"{news}:7":    "stoker#copy1:%7Bnews}:7 {news}:7",
		"c:a%3A{b}:3": "stoker#copy1:stoker#group:pages:a%253A%257Bb} stoker#group:pages:a%3A%7Bb}",
		"search:blue": "stoker#group:search#224",
	} {
		if got := strings.Join(set.Places([]string{key}), " "); got != want {
			t.Errorf("the clear of %s removes %s, want %s", key, got, want)
		}
	}
	if all := set.Places([]string{"stoker#group:search"}); len(all) != 256 || !slices.Contains(all, set.Place("search:red")) {
		t.Errorf("a group with no part has %d hashes", len(all))
	}
	if headline.CommonPrefix() != "" || set.Named("plain").CommonPrefix() != "plain:" {
		t.Error("only ordinary keys begin alike")
	}
}

func TestTheClearOfAGroupReachesEveryCopyOfItsMembers(t *testing.T) {
	f := grouped(named("pages", "p:<a>:<b>:<page>", Text, Text, Int4), 3, 0, 1)
	f.CDN = &CDN{Tags: []string{"p-<b>"}}
	set := NewSet([]*Family{f})
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[a:%{}#*1]{0,6}`)
		a, b := text.Draw(t, "a"), text.Draw(t, "b")
		key, keyErr := f.Key(a, b, "7")
		group, groupErr := f.Bound(a, b)
		other, _ := f.Bound(a+":", b)
		if keyErr != nil || groupErr != nil || group == other || f.GroupOf(key) != group {
			t.Fatalf("%q (%v) has the group %q, and its parts give %q (%v)", key, keyErr, f.GroupOf(key), group, groupErr)
		}

		for _, name := range f.AllCopies(key) {
			owner, canonical, err := set.Resolve(name)
			if err != nil || owner != f || canonical != name || !slices.Contains(set.Places([]string{group}), set.Place(name)) {
				t.Fatalf("%q resolves to %q (%v), and lies in %q", name, canonical, err, set.Place(name))
			}
		}
		ofKey, _, _ := f.Purges(key)
		if ofGroup, _, err := f.Purges(group); err != nil || !slices.Equal(ofGroup, ofKey) {
			t.Fatalf("the group purges %q (%v), and its member %q", ofGroup, err, ofKey)
		}
	})
}

func TestWhatNamesNoGroup(t *testing.T) {
	f := grouped(named("pages", "p:<id>:<page>", Int4, Int4), 2, 0)
	for _, values := range [][]string{nil, {"1", "2"}, {"one"}} {
		if _, err := f.Bound(values...); !errors.Is(err, ErrBadKey) {
			t.Errorf("%q gave %v, want a bad key", values, err)
		}
	}
	if _, canonical, _ := NewSet([]*Family{f}).Resolve("stoker#copy9:p:01:2"); canonical != "p:1:2" {
		t.Errorf("a copy that no clear takes is read as %q", canonical)
	}

	f.CDN = &CDN{Tags: []string{"p-<id>", "p-<page>"}}
	if _, _, err := f.Purges("stoker#group:pages:1"); err == nil || f.UnboundTemplate() != "p-<page>" {
		t.Error("a group cannot name the tag of a page")
	}
}

func TestRulesInWords(t *testing.T) {
	seats := named("seats", "seat:<hall>:<row>", Int4, Int4)
	halls := grouped(named("halls", "hall:<hall>:<page>", Int4, Int4), 0, 0)
	lookup := Rule{Lookup: "SELECT q.hall FROM (\nSELECT hall\n  FROM shows\n) AS q"}
	for want, got := range map[string]string{
		"flushes the family": seats.Describe(Rule{Flush: true}),
		"clears total":       named("total", "total").Describe(Rule{}),
		"clears every key":   grouped(named("search", "s:<words>", Text), 0).Describe(Rule{}),
		"clears the key whose <hall> is the row's h, and whose <row> is the row's r": seats.Describe(Rule{Columns: []string{"h", "r"}}),
		"clears all keys whose <hall> is the row's h":                                halls.Describe(Rule{Columns: []string{"h"}}),
		"clears the keys that this finds: SELECT hall FROM shows":                    seats.Describe(lookup),
		"clears the groups that this finds: SELECT hall FROM shows":                  halls.Describe(lookup),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
