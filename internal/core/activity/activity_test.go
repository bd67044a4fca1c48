package activity

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/heat"
)

func TestManyClientsReportASampleThatAddsUp(t *testing.T) {
	shards := map[string]Rates{}
	for i := range 1000 {
		shards[fmt.Sprint("s", i)] = Rates{Redis: 3}
	}
	if n := len(Thin(shards, Demand{Shards: 20 * 1000}, rand.Float64)); n != 1000 {
		t.Errorf("one of 20 clients reports on %d shards", n)
	}

	entries, sum := 0, 0.0
	for range 1000 {
		for _, rates := range Thin(shards, Demand{Shards: 1000 * 1000}, rand.Float64) {
			entries++
			sum += rates.Redis
		}
	}
	if entries > fleetShards*11/10 || math.Abs(sum/3e6-1) > 0.1 { // 14 standard deviations
		t.Errorf("%d entries add up to %.0f reads a second, want 3,000,000", entries, sum)
	}
}

func TestTheDemandIsCountedOftenAtFirst(t *testing.T) {
	var due []uint
	for sent := uint(1); sent <= 50; sent++ {
		if RecountDue(sent) {
			due = append(due, sent)
		}
	}
	if !slices.Equal(due, []uint{1, 2, 4, 8, 16, 32, 48}) {
		t.Errorf("it is counted after reports %v", due)
	}
}

func TestAClientReportsTheShardsThatItHasRead(t *testing.T) {
	before := figures.Breakdown{
		Families: map[string]figures.Reads{"kv": {Hits: 10}},
		Shards:   map[string]figures.Reads{"idle": {Hits: 10}},
	}
	after := figures.Breakdown{
		Families: map[string]figures.Reads{"kv": {L1Hits: 2, Hits: 14, Copied: 2, Coalesced: 8, Misses: 4, Uncached: 6}},
		Shards:   map[string]figures.Reads{"idle": {Hits: 10}, "busy": {Hits: 4}},
	}
	lags := map[Tier]float64{L1: 0.5}

	got := OfClient(before, after, 2*time.Second, heat.Report{}, lags)
	want := Report{Reads: Rates{L1: 1, Redis: 3, Shared: 4, Postgres: 5}, Shards: map[string]Rates{"busy": {Redis: 2}}, Lags: lags}
	if !reflect.DeepEqual(got, want) || got.Empty() {
		t.Errorf("a busy client reports %+v", got)
	}
	if idle := OfClient(after, after, 2*time.Second, heat.Report{}, lags); !idle.Empty() {
		t.Errorf("an idle client reports %+v", idle)
	}
}

func TestSumAddsRatesAndKeepsTheLongestLagAndTheLatestText(t *testing.T) {
	got := Sum([]Report{
		{
			Reads: Rates{L1: 1}, Shards: map[string]Rates{"s0": {Redis: 1}}, Lags: map[Tier]float64{Kafka: 3},
			Audit: Audit{Checked: 5, Stale: 1, LastStale: "kv:1"}, CDNProblem: "earlier",
		},
		{
			Reads: Rates{L1: 2}, Shards: map[string]Rates{"s0": {Redis: 4}}, Lags: map[Tier]float64{Kafka: 2},
			Audit: Audit{Checked: 6}, CDNProblem: "later",
		},
	})
	want := Report{
		Keys:  heat.Report{Hottest: []heat.Usage{}, Biggest: []heat.Usage{}},
		Reads: Rates{L1: 3}, Shards: map[string]Rates{"s0": {Redis: 5}}, Lags: map[Tier]float64{Kafka: 3},
		Audit: Audit{Checked: 11, Stale: 1, LastStale: "kv:1"}, CDNProblem: "later",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the sum is %+v", got)
	}
}

func TestLagsKeepTheLongestUntilTheNextReport(t *testing.T) {
	var seen []time.Duration
	lags := Lags{Also: func(_ Tier, lag time.Duration) { seen = append(seen, lag) }}
	lags.Observe(Redis, 2*time.Second)
	lags.Observe(Redis, time.Second)
	lags.Observe(CDN, -time.Second)
	(*Lags)(nil).Observe(Redis, time.Hour)

	if got := lags.Report(0).Lags; !reflect.DeepEqual(got, map[Tier]float64{Redis: 2, CDN: 0}) {
		t.Errorf("the longest lags are %v", got)
	}
	if !slices.Equal(seen, []time.Duration{2 * time.Second, time.Second, 0}) {
		t.Errorf("Also was given %v", seen)
	}
	if next := lags.Report(0); !next.Empty() {
		t.Errorf("the next report is %+v", next)
	}
}
