package family

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"
)

const storedFamilies = `[{"name":"event","key":"event:\u003cid\u003e","types":["int4"],"load":"L","search_path":"public",` +
	`"rules":[{"table":{"schema":"public","name":"events"},"columns":["id"],"types":[{"type":"int4","modifier":-1}],` +
	`"spellings":["s"],"lookup":"K","flush":true,"partitioned":true}],"hot":"H","ttl_ns":60000000000,"absent_ttl_ns":2,` +
	`"l1_ns":3,"on_lag":"bypass","cdn":{"tags":["t"],"urls":["u"]},"no_l1":true,"no_refresh":true,"no_set":true,"keep_warm":4}]`

func TestAStoredSetOpensWhole(t *testing.T) {
	var set Set
	if err := json.Unmarshal([]byte(storedFamilies), &set); err != nil {
		t.Fatal(err)
	}
	if again, err := json.Marshal(set); err != nil || string(again) != storedFamilies {
		t.Errorf("wrote %s (%v)", again, err)
	}

	event, canonical := set.Of("event:07")
	if event == nil || canonical != "event:7" || !slices.Equal(set.All(), []*Family{event}) {
		t.Fatalf("event:07 is %q of %v", canonical, event)
	}
	if !slices.Equal(event.Pattern.Parts(), []string{"id"}) || event.Rules[0].Table.String() != "public.events" {
		t.Errorf("read %+v", event)
	}
	if window := event.RenewalWindow(); window != 15*time.Second {
		t.Errorf("a TTL of a minute has a renewal window of %v", window)
	}
}

func TestAStoredSetThatCannotBeUsedIsRefused(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`["int4"]`, `["inet"]`, "family event has a key of type inet, which this release does not know"},
		{`\u003e`, ``, "angle brackets"},
	} {
		err := json.Unmarshal([]byte(strings.Replace(storedFamilies, c.old, c.new, 1)), new(Set))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestWhichEditsChangeAFamily(t *testing.T) {
	read := func(text string) (set Set) {
		if err := json.Unmarshal([]byte(text), &set); err != nil {
			t.Fatal(err)
		}
		return set
	}
	for _, c := range []struct {
		old, new string
		changed  int // 2 if the family's old keys are gone too
	}{
		{`"H"`, `"other"`, 0},
		{`"keep_warm":4`, `"keep_warm":5`, 0},
		{`"cdn":{"tags":["t"],"urls":["u"]},`, ``, 0},
		{`["t"]`, `["other"]`, 1},
		{`"search_path":"public"`, `"search_path":"other"`, 1},
		{`"events"`, `"other"`, 1},
		{`["id"]`, `["other"]`, 1},
		{`"K"`, `"other"`, 1},
		{`"flush":true`, `"flush":false`, 1},
		{`["int4"]`, `["int8"]`, 2},
	} {
		next := read(strings.Replace(storedFamilies, c.old, c.new, 1))
		if got := read(storedFamilies).Changed(next); len(got) != c.changed {
			t.Errorf("%s in place of %s changes %d families, want %d", c.new, c.old, len(got), c.changed)
		}
	}
}

func TestOnlyAFamilyThatTheApplicationLoadsIsSettable(t *testing.T) {
	for f, want := range map[*Family]bool{{}: true, {Load: "SELECT"}: false, {NoSet: true}: false} {
		if f.Settable() != want {
			t.Errorf("%+v: want %v", f, want)
		}
	}
}
