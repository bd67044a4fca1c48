package invalidation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/pkg/events"
)

func named(flushes []Flush) string {
	var all []string
	for _, flush := range flushes {
		all = append(all, fmt.Sprintf("%s (%s)", flush.Family, flush.Reason))
	}
	return strings.Join(all, ", ")
}

func TestAGapFlushesEveryFamily(t *testing.T) {
	state := newState(t)
	flushes, needed := AfterGap(state)
	wantText(t, "a running deployment", fmt.Sprint(needed, " ", named(flushes)), "true event (kafka_gap), cart (kafka_gap)")

	state.Held = []string{"event", "cart"}
	flushes, needed = AfterGap(state)
	wantText(t, "a new deployment", fmt.Sprint(needed, " ", named(flushes)), "false ")
}

func TestWhatAMalformedMessageMightName(t *testing.T) {
	const all = "event (unreadable_message), cart (unreadable_message)"
	cases := map[string]string{
		`{"schema_version":1,"family":"cart","keys":"cart:1"}`: "cart (unreadable_message)",
		`{"schema_version":2,"family":"cart"}`:                 all,
		`{"schema_version":1,"family":"unknown"}`:              all,
		`{"schema_version":1,"family":["cart"]}`:               all,
		`{`:                                                    all,
	}
	for message, want := range cases {
		wantText(t, message, named(MightName(newState(t).Config, []byte(message))), want)
	}
}

func TestWhatIsClearedASecondTime(t *testing.T) {
	state := newState(t)
	keysOf := func(name string) events.Invalidation {
		return events.Invalidation{Kind: events.KindKeys, Family: name, Keys: []string{name + ":1"}}
	}
	flushFor := func(reason Reason) events.Invalidation {
		return events.Invalidation{Kind: events.KindFlush, Family: "cart", Reason: string(reason)}
	}
	cases := map[string]struct {
		message events.Invalidation
		age     time.Duration
		want    string
	}{
		"a settable family":      {message: keysOf("cart"), age: 125 * time.Second, want: "true [cart:1] "},
		"an expired value":       {message: keysOf("cart"), age: 126 * time.Second, want: "false [] "},
		"a loaded family":        {message: keysOf("event"), want: "false [] "},
		"a barrier":              {message: events.Invalidation{Kind: events.KindMarker}, want: "false [] "},
		"a flush":                {message: flushFor(ReasonTruncate), want: "true [] cart (truncate) by new old steady"},
		"the flush of a change":  {message: flushFor(ReasonConfig), want: "true [] "},
		"the flush of a removal": {message: flushFor(ReasonRemoved), want: "true [] "},
	}
	for name, c := range cases {
		work, applies := SecondClear(state.Config, c.message, c.age)
		wantText(t, name, fmt.Sprintf("%v %v %s", applies, work.Keys, owed(work, state.Layout)), c.want)
	}
}

func TestTheKeysThatAFlushCovers(t *testing.T) {
	first := newState(t)
	first.Config.Format = config.FirstFormat
	if later := Selections(newState(t), Flush{Family: "old", Pattern: "old:<id>"}); len(later) > 0 {
		t.Error("after the first format, a flush covers keys of no family")
	}

	keys := []string{"event:7", "event:7:views", "cart:7", "old:7", "old:seven"}
	cases := map[string]struct {
		flush Flush
		want  string
	}{
		"an unchanged family":      {flush: truncated, want: "[event:7]"},
		"no pattern":               {flush: Flush{Family: "event"}, want: "[event:7]"},
		"a changed pattern":        {flush: Flush{Family: "event", Pattern: "old:<id>"}, want: "[event:7 old:7 old:seven]"},
		"a removed family":         {flush: Flush{Family: "old", Pattern: "old:<id>", Types: "int4"}, want: "[old:7]"},
		"changed types":            {flush: Flush{Family: "event", Pattern: "event:<id>", Types: "text"}, want: "[event:7 event:7:views]"},
		"another family took them": {flush: Flush{Family: "old", Pattern: "cart:<id>"}, want: "[]"},
	}
	for name, c := range cases {
		var covered []string
		for _, selection := range Selections(first, c.flush) {
			for _, key := range keys {
				if strings.HasPrefix(key, selection.Prefix) && selection.Match(key) {
					covered = append(covered, key)
				}
			}
		}
		wantText(t, name, fmt.Sprint(covered), c.want)
	}
}

func TestAnotherProducersReasonCountsAsRequested(t *testing.T) {
	wantText(t, "one of Stoker's", string(ReasonBacklog.Known()), "backlog")
	wantText(t, "another", string(Reason("deploy 42").Known()), "requested")
}

func TestWhenAReadMustBeChecked(t *testing.T) {
	state := newState(t)
	state.Epoch = 5
	state.Families = &state.Config.Families
	checked := func(a *Announced) string {
		return fmt.Sprint(a.MustCheck(state.Layout, "event:7"), a.MustCheck(state.Layout, "cart:7"))
	}

	wantText(t, "with no feed", checked(nil), "true true")
	behind := &Announced{Epoch: 4}
	wantText(t, "behind the client", checked(behind), "true true")
	calm := behind.After(5, "", "")
	wantText(t, "calm", checked(calm.After(5, "", "")), "false false")
	flushing := calm.After(5, "event", "").After(5, "event", "")
	wantText(t, "flushing", checked(flushing), "true false")
	wantText(t, "another is scrubbed", checked(flushing.After(5, "", "cart")), "true false")
	wantText(t, "scrubbed", checked(flushing.After(5, "", "event")), "false false")
}
