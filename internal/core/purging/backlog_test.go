package purging

import (
	"fmt"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
)

func wantText[T any](t *testing.T, what string, got T, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("%s: got %s, want %s", what, text, want)
	}
}

// newFamilies has event, with a tag and a URL for each key; news, with only its family's tag; and user, with no pages.
func newFamilies(t *testing.T) family.Set {
	t.Helper()
	newFamily := func(name string, pages *family.CDN) *family.Family {
		pattern, err := family.ParsePattern(name + ":<id>")
		if err != nil {
			t.Fatal(err)
		}
		return &family.Family{Name: name, Pattern: pattern, Types: []family.Type{family.Int4}, CDN: pages}
	}
	return family.NewSet([]*family.Family{
		newFamily("event", &family.CDN{Tags: []string{"e<id>"}, URLs: []string{"https://shop.example/<id>"}}),
		newFamily("news", &family.CDN{}),
		newFamily("user", nil),
	})
}

func TestWhatAMessageAsksToPurge(t *testing.T) {
	cases := map[string]string{
		`"kind":"keys","family":"event","keys":["event:1","event:1"]`:     "{[e1] [https://shop.example/1]}",
		`"kind":"keys","family":"event","keys":["event:1","event:no"]`:    "{[family:event] []}",
		`"kind":"keys","family":"news","keys":["news:1"]`:                 "{[family:news] []}",
		`"kind":"keys","family":"user","keys":["user:1"]`:                 "{[] []}",
		`"kind":"keys","family":"gone","keys":["gone:1"]`:                 "{[] []}",
		`"kind":"flush","family":"event","reason":"truncate"`:             "{[family:event] []}",
		`"kind":"flush","family":"user","reason":"truncate"`:              "{[] []}",
		`"kind":"flush","family":"gone","reason":"family_removed"`:        "{[family:gone] []}",
		`"kind":"keys","family":"event","keys":["event:1"],"direct":true`: "{[] []}",
		`"kind":"unheard of"`: "{[family:event family:news] []}",
	}
	for fields, want := range cases {
		backlog := Backlog{}
		backlog.AddMessage(newFamilies(t), []byte(`{"schema_version":1,`+fields+`}`))
		wantText(t, fields, backlog.List(), want)
	}
}

func TestABacklogPastItsBoundBecomesTheFamilysTag(t *testing.T) {
	backlog := Backlog{}
	for i := range 10 {
		backlog.AddTag("busy", fmt.Sprint(i))
		backlog.AddURL("calm", fmt.Sprint("/", i%2))
	}
	wantText(t, "collapsed within the bound", backlog.Shrink(12), "0")
	wantText(t, "collapsed past the bound", backlog.Shrink(5), "1")

	backlog.AddTag("busy", "later")
	wantText(t, "the longest list goes first", backlog.List(), "{[family:busy] [/0 /1]}")

	wantText(t, "collapsed with no room", backlog.Shrink(0), "1")
	wantText(t, "the tags of families stay", backlog.List(), "{[family:busy family:calm] []}")
}

func TestAWholeFamilyAbsorbsWhatIsMergedWithIt(t *testing.T) {
	backlog := Backlog{"a": nil}
	backlog.AddTag("b", "b1")
	other := Backlog{"b": nil}
	other.AddTag("a", "a1")
	other.AddTag("c", "c1")

	backlog.Merge(other)
	wantText(t, "merged", backlog.List(), "{[c1 family:a family:b] []}")
}

func TestARejectedCallWidensToItsFamilies(t *testing.T) {
	backlog := Backlog{"whole": nil}
	backlog.AddTag("a", "a1")
	backlog.AddURL("b", "/b1")
	widen := func(rejected List) string {
		whole, wider := backlog.Widen(rejected)
		return fmt.Sprint(whole.List().Tags, wider)
	}
	wantText(t, "a tag", widen(List{Tags: []string{"a1", "family:whole"}}), "[family:a family:whole] true")
	wantText(t, "a URL", widen(List{URLs: []string{"/b1"}}), "[family:b] true")
	wantText(t, "a family's own tag", widen(List{Tags: []string{"family:whole"}}), "[family:whole] false")
}

func TestAListIsCutIntoCallsOfTagsAndThenOfURLs(t *testing.T) {
	quota := Quota{TagsPerCall: 2, URLsPerCall: 1}
	rest := List{Tags: []string{"a", "b", "c"}, URLs: []string{"/1", "/2"}}
	var calls []List
	for rest.Len() > 0 {
		call := quota.NextCall(rest)
		calls = append(calls, call)
		rest = rest.After(call)
	}
	wantText(t, "calls", calls, "[{[a b] []} {[c] []} {[] [/1]} {[] [/2]}]")
}

func TestQuotas(t *testing.T) {
	byCall := Quota{TagsPerCall: 30, Rate: 2}
	byItem := Quota{TagsPerCall: 30, Rate: 2, ByItem: true}
	call := List{Tags: []string{"a", "b", "c"}}
	wantText(t, "spacing", []time.Duration{byCall.Spacing(call, 1), byCall.Spacing(call, 0.25), byItem.Spacing(call, 1)}, "[500ms 2s 1.5s]")
	wantText(t, "a minute's quota", []int{byCall.RoundLimit(0), byItem.RoundLimit(0)}, "[3600 120]")
	wantText(t, "the bounds of a round", []int{Quota{}.RoundLimit(0), Quota{Rate: 1000, ByItem: true}.RoundLimit(0)}, "[10 10000]")
	wantText(t, "a configured limit", byCall.RoundLimit(5), "5")
	wantText(t, "shares", []float64{Share(2, 4), Share(0, 4), Share(5, 4), Share(0, 0)}, "[0.5 0.25 1 1]")
}
