package family

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func TestKeySpellsValuesOrSaysWhyNot(t *testing.T) {
	seat := named("seat", "seat:<event>:<name>", Int2, Text)
	if key, err := seat.Key("+07", "A:1%"); err != nil || key != "seat:7:A%3A1%25" {
		t.Errorf("got %q (%v)", key, err)
	}

	for _, c := range []struct {
		values      []string
		want        string
		outOfBounds bool
	}{
		{[]string{"7"}, "seat:<event>:<name> has 2 parts, not 1", false},
		{[]string{"x", "a"}, `<event> of seat:<event>:<name> is "x": it must be an integer`, false},
		{[]string{"40000", "a"}, `<event> of seat:<event>:<name> is "40000": out of bounds for a 16-bit integer`, true},
		{[]string{"7", strings.Repeat("a", 4090)}, "out of bounds: it has 4097 bytes, and must have 1 to 4096", true},
	} {
		_, err := seat.Key(c.values...)
		if !errors.Is(err, ErrBadKey) || err.Error() != "bad key: "+c.want || errors.Is(err, ErrOutOfBounds) != c.outOfBounds {
			t.Errorf("%.20q gave %v, want %s", c.values, err, c.want)
		}
	}
}

func TestAFormerFamilyIsKnownByItsPatternAndTypeList(t *testing.T) {
	seat := named("seat", "seat:<event>:<name>", Int4, Text)
	if list := seat.TypeList(); list != "int4,text" {
		t.Errorf("the list is %q", list)
	}

	keys := []string{"seat:7:a", "seat:x:a", "seat:7", "user:7:a"}
	for list, want := range map[string][]string{
		"int4,text":  {"seat:7:a"},
		"int4,novel": {"seat:7:a", "seat:x:a"},
		"int4":       {"seat:7:a", "seat:x:a"},
	} {
		matches := seat.Pattern.Matcher(list)
		got := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !matches(key) })
		if !slices.Equal(got, want) {
			t.Errorf("%q matches %q, want %q", list, got, want)
		}
	}
}

func TestLookingUpAWellSpelledKeyDoesNotAllocate(t *testing.T) {
	seat := named("seat", "seat:<event>:<name>", Int4, Text)
	set := NewSet([]*Family{seat})
	for key, want := range map[string]*Family{"seat:7:a": seat, "plain": nil} {
		allocs := testing.AllocsPerRun(100, func() {
			if f, _ := set.Of(key); f != want {
				t.Fatalf("%s is of %v", key, f)
			}
		})
		if allocs != 0 {
			t.Errorf("looking up %s allocates %v times", key, allocs)
		}
	}
}

func TestTypeOf(t *testing.T) {
	for name, want := range map[string]Type{"varchar": Text, "int2": Int2, "int8": Int8, "uuid": UUID} {
		got, ok := TypeOf(name)
		if !ok || got != want || got.Integer() != strings.HasPrefix(name, "int") {
			t.Errorf("%s is %q (%v), want %s", name, got, ok, want)
		}
	}
	if _, ok := TypeOf("float8"); ok {
		t.Error("a float8 can be part of a key")
	}
}
