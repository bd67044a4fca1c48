package warmup

import (
	"maps"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

func TestEachKeyOfABatchIsCountedOnce(t *testing.T) {
	registry := prometheus.NewRegistry()
	rows := new(origin.Origin)
	counters := newMetrics(registry, rows)

	rows.Queries.Add(1)
	rows.Keys.Add(8)
	counters.countBatch(10, warming.Tally{Leased: 8, Stored: 6, Failed: 1})

	gathered, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]float64{}
	for _, metric := range gathered {
		for _, series := range metric.GetMetric() {
			name := metric.GetName()
			for _, label := range series.GetLabel() {
				name += " " + label.GetName() + "=" + label.GetValue()
			}
			got[name] = series.GetCounter().GetValue()
		}
	}

	want := map[string]float64{
		"stoker_warmup_queries_total":              1,
		"stoker_warmup_loaded_keys_total":          8,
		"stoker_warmup_keys_total outcome=stored":  6,
		"stoker_warmup_keys_total outcome=failed":  1,
		"stoker_warmup_keys_total outcome=skipped": 3,
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
