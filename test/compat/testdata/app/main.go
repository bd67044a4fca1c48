// Command app is a user's program, which the tests link with the pkg/ of a release or of today.
//
//	app placement     prints where fixed keys lie, for each placement and hash
//	app metrics       prints what pkg/cachemetrics exports
//	app fetch KEY...  prints the value of each key of the family "banner"
package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log"
	"net/http/httptest"
	"os"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/stokercache/stoker/pkg/cache"
	"github.com/stokercache/stoker/pkg/cachemetrics"
	"github.com/stokercache/stoker/pkg/ring"
)

func main() {
	switch os.Args[1] {
	case "placement":
		printPositions()
		printRings()
	case "metrics":
		printMetrics()
	case "fetch":
		fetch(os.Args[2:])
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

var (
	keys = []string{
		"", "a", "ab", "abc", "event:42", "{event:42}:tickets", "{}x", "x{y", "a{b}{c}", "[t]x", "clé:用户", "\xff\x80\x00",
		"a key that is longer than the sixty-four bytes of one block of MD5, by a little",
	}
	members = []ring.Member{{ID: "s0", Weight: 1}, {ID: "s1", Weight: 2}, {ID: "s2", Weight: 1}}
)

func printPositions() {
	for _, hash := range []ring.Hash{ring.Murmur3, ring.FNV1a64, ring.MD5, ring.Murmur} {
		for _, tag := range []string{"", "{}", "[]"} {
			hashed := must(must(ring.New(ring.VNodes, members...)).WithHashing(ring.Hashing{Hash: hash, Tag: tag}))
			for _, key := range keys {
				fmt.Printf("%s with tag %q puts %q = at %d on %s\n", hash, tag, key, hashed.Position(key), hashed.Owner(key))
			}
		}
	}
}

func printRings() {
	thirds := []ring.Span{
		{Range: ring.Range{First: 0, Last: 999_999_999}, Owner: "s1"},
		{Range: ring.Range{First: 1_000_000_000, Last: 2_999_999_999}, Owner: "s0"},
		{Range: ring.Range{First: 3_000_000_000, Last: 1<<32 - 1}, Owner: "s2"},
	}
	for _, first := range []*ring.Ring{
		must(ring.New(ring.Balanced, members...)),
		must(ring.New(ring.VNodes, members...)),
		must(ring.FromSpans(ring.Imported, members, thirds)),
	} {
		grown := must(first.Add(ring.Member{ID: "s3", Weight: 3}))
		printRing(fmt.Sprint(first.Placement()), first)
		printRing(fmt.Sprint(first.Placement(), " after an add"), grown)
		printRing(fmt.Sprint(first.Placement(), " after a removal"), must(grown.Remove("s0")))
		printRing(fmt.Sprint(first.Placement(), " after a rebalance"), must(grown.Rebalance(ring.Balanced)))
	}
}

// printRing describes a ring as it is after being stored and read again.
func printRing(name string, written *ring.Ring) {
	var read ring.Ring
	if err := json.Unmarshal(must(json.Marshal(written)), &read); err != nil {
		log.Fatal(err)
	}
	var owners []string
	for _, key := range keys {
		owners = append(owners, read.Owner(key))
	}
	table := sha256.New()
	for _, span := range read.Spans() {
		fmt.Fprintln(table, span.First, span.Last, span.Owner)
	}
	fmt.Printf("ring %s, owners of the keys = %s\n", name, owners)
	fmt.Printf("ring %s, table = %d ranges with SHA-256 %x\n", name, len(read.Spans()), table.Sum(nil))
}

func printMetrics() {
	registry := prometheus.NewRegistry()
	registry.MustRegister(cachemetrics.New(func() cache.Breakdown {
		return cache.Breakdown{Families: map[string]cache.Reads{"event": {}}, Shards: map[string]cache.Reads{"s0": {}}}
	}))
	page := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(page, httptest.NewRequest("GET", "/metrics", nil))
	fmt.Print(page.Body)
}

func fetch(keys []string) {
	ctx := context.Background()
	client := must(cache.Open(ctx, os.Getenv("STOKER_DATABASE_URL")))
	defer client.Close()
	if err := client.Sync(ctx); err != nil {
		log.Fatal(err)
	}
	for _, key := range keys {
		fmt.Printf("%s\n", must(client.Fetch(ctx, key, loadBanner)))
	}
}

func loadBanner(ctx context.Context, conn *pgx.Conn, key cache.Key) (label []byte, err error) {
	err = conn.QueryRow(ctx, `SELECT label FROM banners WHERE n = $1::text::int`, key.Part("id")).Scan(&label)
	return label, err
}
