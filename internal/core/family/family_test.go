package family

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func named(name, pattern string, types ...Type) *Family {
	p, err := ParsePattern(pattern)
	if err != nil {
		panic(err)
	}
	return &Family{Name: name, Pattern: p, Types: types}
}

func TestResolve(t *testing.T) {
	set := NewSet([]*Family{
		named("bare", "<key>", Text), named("event", "event:<id>", Int4), named("seats", "event:<id>:seats", Int4),
		named("vip", "event:vip:<name>", Text), named("user", "user:<id>", UUID), named("pair", "{<a>}:<b>", Text, Text),
		named("total", "total"), named("odd", "n:<n>", Int8), named("seven", "n:7<rest>", Text),
	})
	for key, want := range map[string]string{
		"event:7": "event event:7", "event:007": "event event:7", "event:+7": "event event:7", "event:-0": "event event:0",
		"event:07:seats": "seats event:7:seats", "event:vip:a:b%": "vip event:vip:a:b%", "events": "bare events",
		"total": "total total", "totals": "bare totals", "{a%7d}:%41%25": "pair {a%7D}:A%25", "{}:": "pair {}:",
		"user:6BA7B8109DAD11D180B400C04FD430C8": "user user:6ba7b810-9dad-11d1-80b4-00c04fd430c8",
	} {
		if f, canonical, err := set.Resolve(key); err != nil || f.Name+" "+canonical != want {
			t.Errorf("%q gave %v %q (%v), want %s", key, f, canonical, err, want)
		}
	}
	for _, key := range []string{"", "event:x", "event: 7", "event:2147483648", "user:7", "{100%}:b", "stoker:shard", "a\x00", "\xff", "n:07", strings.Repeat("k", 4097)} {
		if _, _, err := set.Resolve(key); !errors.Is(err, ErrBadKey) {
			t.Errorf("%.20q gave %v, want a bad key", key, err)
		}
	}
	if _, _, err := (Set{}).Resolve("a"); !errors.Is(err, ErrNoFamily) {
		t.Errorf("an empty set gave %v", err)
	}
}

// Since a key gives back its row's values, two rows never share one.
func TestKeysRoundTrip(t *testing.T) {
	families := []*Family{named("a", "k:<a>:<b>", Text, Text), named("b", "{<a>}-x<b>:", Text, Text), named("c", "<a>::<b>/<c>", Text, Text, Text), named("d", "k:<a>:k", Text)}
	rapid.Check(t, func(t *rapid.T) {
		f := rapid.SampledFrom(families).Draw(t, "family")
		values := rapid.SliceOfN(rapid.StringOf(rapid.RuneFrom([]rune("k:%3A{}-x/é"))), len(f.Types), len(f.Types)).Draw(t, "values")
		key, err := f.Key(values...)
		if err != nil {
			t.Fatal(err)
		}
		_, canonical, _ := NewSet([]*Family{f}).Resolve(key)
		if got, err := f.Values(key); err != nil || !slices.Equal(got, values) || canonical != key {
			t.Fatalf("%q gave %q and %q (%v)", key, got, canonical, err)
		}
	})
}

func TestBadPatterns(t *testing.T) {
	for text, want := range map[string]string{
		"": "1 to 256", "a:<id": "angle brackets", "a:<>": "angle brackets", "a>": "angle brackets", "<a><b>": "separator",
		"<a>2<b>": "separator", "<a>%<b>": "separator", "<a>:<a>": "twice", "stoker:<a>": "Stoker's own", "a\n<b>": "control",
		"<a>:<b>:<c>:<d>:<e>:<f>:<g>:<h>:<i>": "at most 8",
	} {
		if _, err := ParsePattern(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q in it", text, err, want)
		}
	}
}

func TestAmbiguous(t *testing.T) {
	for _, c := range []struct {
		f, g *Family
		want bool
	}{
		{named("", "u:<id>", Int4), named("", "u:<other>", Int8), true},
		{named("", "u:<id>", Int4), named("", "u:<mail>", Text), true},
		{named("", "u:<name>", Text), named("", "u:<id>:cart", Int4), true},
		{named("", "u:<a>:x", Text), named("", "u:<a>:<b>", Text, Text), true},
		{named("", "u:"), named("", "u:<name>", Text), true},
		{named("", "u:"), named("", "u:<id>", Int4), false},
		{named("", "u:<id>", Int4), named("", "u:<id>:cart", Int4), false},
		{named("", "u:<a>:x", Text), named("", "u:<a>:y", Text), false},
		{named("", "u:<a>:<b>", Text, Text), named("", "u:<a>:<b>:<c>", Text, Text, Text), false},
		{named("", "<key>", Text), named("", "u:<key>", Text), false},
	} {
		if Ambiguous(c.f, c.g) != c.want || Ambiguous(c.g, c.f) != c.want {
			t.Errorf("%s and %s: want %v", c.f.Pattern, c.g.Pattern, c.want)
		}
	}
}

func TestChanged(t *testing.T) {
	bare, event, user := named("bare", "<key>", Text), named("event", "event:<id>", Int4), named("user", "user:<id>", Int4)
	longer, other := *event, *event
	longer.TTL, other.Load = time.Hour, "SELECT 1"
	for _, c := range []struct {
		before, after []*Family
		want          string
	}{
		{[]*Family{event, user}, []*Family{user, &longer}, ""},
		{[]*Family{event, user}, []*Family{&other, user}, "event:<id>"},
		{[]*Family{bare}, []*Family{bare, user}, "user:<id>"},
		{[]*Family{event, user}, []*Family{event}, "user:<id>"},
		{[]*Family{bare, user}, []*Family{bare}, "<key> user:<id>"},
		{[]*Family{user}, []*Family{named("user", "u:<id>", Int4)}, "u:<id> user:<id>"},
	} {
		var got []string
		for _, f := range NewSet(c.before).Changed(NewSet(c.after)) {
			got = append(got, f.Pattern.String())
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestLifetimeAddsUpToAFifth(t *testing.T) {
	f := Family{TTL: 100 * time.Second}
	shortest, longest := time.Hour, time.Duration(0)
	for range 2000 {
		ttl := f.Lifetime(false)
		shortest, longest = min(shortest, ttl), max(longest, ttl)
	}
	if shortest < f.TTL || longest > 120*time.Second || longest-shortest < 15*time.Second {
		t.Errorf("lifetimes ran from %v to %v", shortest, longest)
	}
}
