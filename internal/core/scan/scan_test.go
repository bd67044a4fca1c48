package scan

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

func table(ids ...string) topology.Table {
	built := topology.Table{Addrs: map[string]string{}}
	var members []ring.Member
	for _, id := range ids {
		members = append(members, ring.Member{ID: id, Weight: 1})
		built.Addrs[id] = id + ":1"
	}
	built.Ring, _ = ring.New(ring.VNodes, members...)
	return built
}

func TestEachKeyIsShownWhereverItMayLie(t *testing.T) {
	layout := &topology.Layout{Source: table("b", "c"), Target: table("a", "b", "c")}
	for phase, want := range map[topology.Phase]string{topology.Warming: "bc", topology.Draining: "bca"} {
		layout.Phase = phase
		tour, err := TourOf(layout)
		order := ""
		for _, stop := range tour.Stops {
			order += stop.Node.ID
		}
		if err != nil || order != want {
			t.Errorf("%s: the stops are %q, want %q (%v)", phase, order, want, err)
		}

		for i := range 100 {
			key := fmt.Sprint(i)
			want := layout.Holder(topology.Source, key).ID
			if phase == topology.Draining && layout.Moving(key) {
				want += "a"
			}
			shownAt := ""
			for _, stop := range tour.Stops {
				if stop.Shows(layout, key) || stop.Shows(layout, "stoker:"+key) {
					shownAt += stop.Node.ID
				}
			}
			if shownAt != want {
				t.Errorf("%s: %s is shown at %q, want %q", phase, key, shownAt, want)
			}
		}
	}

	layout.Parked = []topology.Parked{{}}
	if _, err := TourOf(layout); !errors.Is(err, ErrParked) {
		t.Errorf("with a parked shard: %v", err)
	}
}

func TestACursorHoldsOnlyInItsTour(t *testing.T) {
	layout := &topology.Layout{Epoch: 7, Source: table("a"), Target: table("a")}
	masters := []string{"x", "y"}
	tour := ClusterTour(layout, masters, "slots")
	others := []Tour{ClusterTour(layout, masters, "other slots")}
	layout.Epoch++
	others = append(others, ClusterTour(layout, masters, "slots"))

	for _, place := range []Place{{}, Place{}.After(0), Place{}.After(1<<30 - 1), {Stop: 1, Cursor: 1<<40 + 5}} {
		cursor := tour.Cursor(place)
		if cursor == 0 || tour.Resume(cursor) != place || place.Cursor < 1<<30 && cursor >= 1<<53 {
			t.Errorf("%+v became %d, and then %+v", place, cursor, tour.Resume(cursor))
		}
		for _, other := range others {
			if other.Same(tour) || other.Resume(cursor) != (Place{}) {
				t.Errorf("%+v holds in another tour", place)
			}
		}
	}
	if tour.Cursor(Place{Stop: 1}.After(0)) != 0 {
		t.Error("the last stop does not end the scan")
	}
}

func TestGlob(t *testing.T) {
	for _, c := range []struct{ glob, prefix, matches, others string }{
		{"*", "", " a", ""},
		{"user:*:x", "user:", "user::x user:1:2:x", "user:1 user:x"},
		{"h?llo", "h", "hello", "hllo heello"},
		{"h[ae]*", "h", "ha hello", "h hi"},
		{"[^c-a\\]]", "", "d", "a b c ]"},
		{"a\\*b\\", "a*b\\", "a*b\\", "axb\\ a*b"},
		{"[ab", "", "a", "c ["},
		{strings.Repeat("*a", 500) + "b", "", strings.Repeat("a", 500) + "b", strings.Repeat("a", 5000)},
	} {
		glob := Glob(c.glob)
		if glob.Prefix() != c.prefix {
			t.Errorf("%.20q has the prefix %q", c.glob, glob.Prefix())
		}
		for key := range strings.SplitSeq(c.matches, " ") {
			if !glob.Matches(key) {
				t.Errorf("%.20q does not match %.20q", c.glob, key)
			}
		}
		for key := range strings.FieldsSeq(c.others) {
			if glob.Matches(key) {
				t.Errorf("%.20q matches %.20q", c.glob, key)
			}
		}
	}
}
