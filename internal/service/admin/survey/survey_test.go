package survey

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
)

// script is an admin service with one serving shard of 5,000 keys. It answers with its pages in turn.
type script struct {
	pages []audit.Result
	asked []string
}

func (s *script) Status(context.Context) (status inspect.Status, err error) {
	err = json.Unmarshal([]byte(`{"shards": [{"id": "s1", "share": 1, "keys": 5000}, {"id": "joining", "share": 0}]}`), &status)
	return status, err
}

func (s *script) Audit(_ context.Context, r audit.Request) (audit.Result, error) {
	from := fmt.Sprint(r.Cursor)
	if r.Random {
		from = "anywhere"
	}
	s.asked = append(s.asked, fmt.Sprintf("%d of %s from %s", r.Count, r.Shard, from))
	page := s.pages[0]
	s.pages = s.pages[1:]
	return page, nil
}

func TestThePagesThatAreAskedFor(t *testing.T) {
	for _, c := range []struct {
		name    string
		options Options
		pages   []audit.Result
		want    []string
		takes   time.Duration
	}{
		{
			name:    "a sample stops at its quota, and counts unchecked keys",
			options: Options{Sample: 599},
			pages:   []audit.Result{{Checked: 400, Unchecked: 100, Cursor: 7}, {Checked: 100, Cursor: 9}},
			want:    []string{"500 of s1 from anywhere", "100 of s1 from 7"},
		},
		{
			name:    "a sample goes past the end once",
			options: Options{Sample: 99},
			pages:   []audit.Result{{Checked: 10}, {Checked: 10, Cursor: 3}, {Checked: 10}},
			want:    []string{"100 of s1 from anywhere", "90 of s1 from 0", "80 of s1 from 3"},
		},
		{
			name:    "a shard with no more keys than its quota is read whole",
			options: Options{Sample: 5000},
			pages:   []audit.Result{{Checked: 10}},
			want:    []string{"500 of s1 from 0"},
		},
		{
			name:    "a full audit keeps its rate",
			options: Options{Sample: 1, Full: true, Rate: 100},
			pages:   []audit.Result{{Checked: 100, Cursor: 5}, {Checked: 50, Cursor: 6}, {Checked: 100}},
			want:    []string{"100 of s1 from 0", "100 of s1 from 5", "100 of s1 from 6"},
			takes:   1500 * time.Millisecond,
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			admin := &script{pages: c.pages}
			start := time.Now()
			_, err := Run(t.Context(), admin, c.options)
			if err != nil || !slices.Equal(admin.asked, c.want) || time.Since(start) != c.takes {
				t.Errorf("%s: it asked for %q in %v (%v)", c.name, admin.asked, time.Since(start), err)
			}
		})
	}
}

func TestTheReportCountsEveryStaleKeyAndListsAThousand(t *testing.T) {
	stale := make([]audit.StaleKey, 600)
	admin := &script{pages: []audit.Result{{Checked: 600, Stale: stale, Cursor: 1, Epoch: 1}, {Checked: 600, Stale: stale}}}
	report, err := Run(t.Context(), admin, Options{Full: true})
	if err != nil {
		t.Fatal(err)
	}
	if report.Checked != 1200 || report.Stale != 1200 || len(report.StaleKeys) != 1000 {
		t.Errorf("%d checked, %d stale, %d listed", report.Checked, report.Stale, len(report.StaleKeys))
	}
	if !report.RingChanged {
		t.Error("the other epoch of the first page has been forgotten")
	}
}
