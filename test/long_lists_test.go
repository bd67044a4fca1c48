//go:build long

package test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/pkg/cache"
)

func timeOf(do func()) time.Duration {
	began := time.Now()
	do()
	return time.Since(began)
}

func middleOf(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func TestLongAHitOnAListBesideOneOnARow(t *testing.T) {
	const rows = `SELECT id, name FROM products WHERE category = key.id ORDER BY id`
	r := rig{testenv.New(t, testenv.Options{})}
	r.setUp(productTable+`; INSERT INTO products SELECT i, 1, 'a name of some length' FROM generate_series(1000, 1016) i;
		CREATE TABLE texts (id int PRIMARY KEY, value text)`, `
families:
  - {name: row, key: "row:<id>", table: texts, value: value, ttl: 1h}
  - {name: list, key: "list:<id>", list: true, ttl: 1h, query: "`+rows+`"}
  - {name: page, key: "page:<id>:<page>", list: true, ttl: 1h, query: "`+rows+` LIMIT 20 OFFSET 20 * key.page"}`, r.Shard("s0"))
	c := r.Client(cache.WithL1Size(0))
	value := r.read(c, "list:1")
	r.Exec(`INSERT INTO texts VALUES (1, $1)`, value)
	r.sync(c)
	r.want(c, "row:1", value, "page:1:0", value)

	times := map[string][]time.Duration{}
	for range 200 {
		for _, key := range []string{"row:1", "list:1", "page:1:0"} {
			for range 100 {
				times[key] = append(times[key], timeOf(func() { _, _ = c.Get(t.Context(), key) }))
			}
		}
	}
	r.wantHits(c, "row:1", value, "list:1", value, "page:1:0", value)
	for _, key := range []string{"list:1", "page:1:0"} {
		ratio := float64(middleOf(times[key])) / float64(middleOf(times["row:1"]))
		t.Logf("for %d bytes, a hit on %s takes %v, and one on a row %v: %.2f", len(value), key, middleOf(times[key]), middleOf(times["row:1"]), ratio)
		if ratio > 1.3 {
			t.Error("want at most 1.3")
		}
	}
}

func TestLongClearingAGroupAmongFewKeysAndMany(t *testing.T) {
	r := rig{testenv.New(t, testenv.Options{})}
	s := r.Shard("s0")
	r.setUp(productTable, "warmup: {prefill: false, hot_keys: 0}"+productFamilies, s)
	c := r.Client(cache.WithL1Size(0))

	var medians []time.Duration
	cached := 0
	for _, keys := range []int{10_000, 1_000_000} {
		for ; cached < keys; cached += 10_000 {
			var batch []string
			for i := cached; i < cached+10_000; i++ {
				batch = append(batch, fmt.Sprintf("page:%d:%d", 1000+i/10, i%10))
			}
			r.readAll(c, batch)
		}

		var times []time.Duration
		for i := range 300 {
			if r.readAll(c, keysOf("page:1:", 10)) != 10 {
				t.Fatal("the group was not cleared")
			}
			times = append(times, timeOf(func() { r.commit(fmt.Sprintf(`UPDATE products SET name = '%d %d' WHERE id = 1`, keys, i), c) }))
		}
		medians = append(medians, middleOf(times))
		t.Logf("with %d keys cached in %d groups, a commit and its Sync take %v", keys, s.Keys(), middleOf(times))
	}
	if medians[1] > medians[0]*5/4 {
		t.Error("want the same, within a quarter")
	}
}
