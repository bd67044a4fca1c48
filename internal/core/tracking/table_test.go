package tracking

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// story is one client of a table, and a feed that is timely for a minute.
type story struct {
	*Table
	client *Client
	feed   *l1.Subscription
}

func newStory(room int, broadcast func(string) bool) story {
	s := story{Table: NewTable(room), client: &Client{Wake: func() {}, Broadcast: broadcast}, feed: &l1.Subscription{}}
	state := &deployment.State{Layout: &topology.Layout{}, Config: &config.Config{Settings: config.Settings{MaxStaleness: time.Minute}}}
	s.feed.Credit(watermark.Heard{Watermark: watermark.Watermark{LSN: 1}}, state, 0, 0)
	s.Add(s.client)
	return s
}

// play takes steps with commas between them. "read NAME [PLACE]" is of a family if it has a place, and "push …" says what is owed.
func (s story) play(t *testing.T, steps string) {
	t.Helper()
	for step := range strings.SplitSeq(steps, ", ") {
		verb, rest, _ := strings.Cut(step, " ")
		name, more, _ := strings.Cut(rest, " ")
		switch verb {
		case "read":
			read := Read{Name: name, Place: name}
			if more != "" {
				read = Read{Name: name, Place: more, Family: "f"}
			}
			s.Reading(s.client, read)
		case "live":
			ttl, _ := time.ParseDuration(more)
			s.Limit(s.client, name, l1.Admission{Subscription: s.feed}.Life(&family.Family{}, ttl, ttl))
		case "at":
			now, _ := time.ParseDuration(name)
			s.Check(now, now)
		case "push":
			push := s.client.TakePush()
			got := strings.Join(push.Keys, " ")
			if push.Flush {
				got = "all" + got
			}
			if got != rest {
				t.Errorf("%s: %q is owed at the step %q", steps, got, step)
			}
		default:
			map[string]func(){
				"reply":  func() { s.Replied(s.client) },
				"change": func() { s.Changed(strings.Fields(rest)) },
				"spoil":  func() { s.Spoil(s.client, name) },
				"family": func() { s.FlushFamily(name) },
				"flush":  s.FlushAll,
				"gap":    s.feed.End,
				"hush":   func() { s.Hush(s.client, strings.Fields(rest)) },
				"tell":   func() { s.Tell(s.client, s.Unhush(s.client)[0]) },
			}[verb]()
		}
	}
}

func TestStories(t *testing.T) {
	for _, steps := range []string{
		"read a, reply, change b, push, change a, push a, change a, push",
		"read a, change a, push, reply, push a, change a, push",
		"read a, reply, read a, change a, push a, reply, push a",
		"read a, spoil a, reply, push a",
		"read a, flush, push all, reply, push a",
		"read stoker#db2:a, reply, change a, push, change stoker#db2:a, push a",
		"read f:01 f:1, reply, change stoker#copy2:f:1, push f:01",
		"read p:1 stoker#group:p, read p:2 stoker#group:p, reply, change stoker#group:p, push p:1 p:2",
		"read a, reply, read a elsewhere, reply, push a",
		"read a, read f:1 f:1, reply, family other, push, family f, push f:1",
		"read a a, live a 9s, read b b, live b 5s, read c c, live c 7s, live a 1s, live b 8s, reply, at 2s, push a, change c, push c, at 6s, push b",
		"read a a, live a 1h, reply, at 1s, push, gap, at 2s, push all, at 3s, push",
		"read a a, live a 1h, reply, at 2m, push all",
		"read a, reply, hush a, change a, push, tell, push a, change a, push",
		"read a, hush a, change a, reply, push a",
	} {
		s := newStory(1<<20, nil)
		s.play(t, steps)
		s.Remove(s.client)
		if s.room != 1<<20 || len(s.byPlace)+len(s.relying)+len(s.expiring) > 0 {
			t.Errorf("%s: the table is left with %+v", steps, s.Table)
		}
	}
}

func TestABroadcastNeedsNoRead(t *testing.T) {
	s := newStory(1<<20, Prefixed([]string{"a", "s"}, func(key string) bool { return key != "a:secret" }))
	s.play(t, "change a:1 b a:secret stoker#db1:a:2 stoker#group:f, push a:1 a:2, family f, push all, hush a, change a, push")
	s.play(t, "read b, reply")
	for name, want := range map[string]bool{"a:1": true, "b": true, "c": false} {
		if s.Concerns(nil, name) != want || s.Concerns(s.client, name) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}

	for i := range maxOwedKeys + 5 {
		s.Changed([]string{fmt.Sprint("a", i)})
	}
	s.play(t, "push all")
}

func TestAFullTableEndsAnEntryWithAPush(t *testing.T) {
	s := newStory(entryBytes+10, nil)
	s.play(t, "read a, reply, read b, reply, push a, change b, push b")
}
