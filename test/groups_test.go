package test

import (
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	// Category n has the products n, n + 100 and n + 200.
	productTable = `
		CREATE TABLE products (id int PRIMARY KEY, category int, name text); ALTER TABLE products REPLICA IDENTITY FULL;
		CREATE INDEX ON products (category); INSERT INTO products SELECT i, i % 100, 'old' FROM generate_series(1, 300) i`
	pageQuery       = `list: true, ttl: 1h, query: "SELECT name FROM products WHERE category = key.id ORDER BY id LIMIT 2 OFFSET 2 * key.page"`
	productFamilies = `
families:
  - {name: page, key: "page:<id>:<page>", ` + pageQuery + `}
  - {name: near, key: "near:<id>:<page>", l1: 1h, ` + pageQuery + `}
  - {name: name, key: "name:<id>", table: products, value: name, ttl: 1h, copies: 4}
  - {name: search, key: "search:<text>", list: true, ttl: 1h, query: "SELECT id FROM products WHERE starts_with(name, key.text) ORDER BY id LIMIT 2"}
  - {name: last, key: last, copies: 4, list: true, ttl: 1h, query: "SELECT id, name FROM products ORDER BY id DESC LIMIT 1"}
`
	twoOld = `["old","old"]`
	oneOld = `["old"]`
)

// pageKeys returns two pages of each category, and a search for each.
func pageKeys() (keys []string) {
	for id := range 100 {
		keys = append(keys, fmt.Sprintf("page:%d:0", id), fmt.Sprintf("page:%d:1", id), fmt.Sprint("search:", id))
	}
	return keys
}

// cacheEveryCopy reads name:1 until it has been loaded once for each copy.
func (r rig) cacheEveryCopy(c *cache.Client, value string) {
	const key, copies = "name:1", 4
	r.T.Helper()
	before := c.Stats().LoadedKeys
	r.Await("every copy of "+key, func() bool {
		r.want(c, slices.Repeat([]string{key, value}, 10)...)
		return c.Stats().LoadedKeys-before == copies
	})
}

func TestListsAndGroupsThroughTheLibraryTheProxyAndTheCLI(t *testing.T) {
	testenv.Binary(t, "admin")
	r, s := start(t, productTable, noWarmup+productFamilies)
	c, proxy := r.Client(), r.Dial(r.Proxy())
	r.want(c, "page:1:0", twoOld, "page:1:1", oneOld, "page:1:2", "[]", "page:2:0", twoOld, "search:n", "[]", "last", `[{"id":300,"name":"old"}]`)
	proxy.Want("MGET page:01:1 name:1 none", "*3 $7 "+oneOld+" $3 old $-1", "EXISTS page:1:0", ":1", "GET stoker#group:page:1", "-ERR…is a group…")

	r.commit(`INSERT INTO products VALUES (0, 1, 'new')`, c)
	if reply := proxy.Do("MGET" + strings.Repeat(" last", 30)); strings.Count(reply, `"id":300`) != 30 {
		t.Errorf("the copies of a key with no part, loaded together, gave %s", reply)
	}
	r.want(c, "page:1:0", `["new","old"]`, "page:1:1", twoOld, "search:n", "[0]")
	r.wantHits(c, "page:2:0", twoOld)
	r.cli(0, `Group +"stoker#group:page:1".*matches.*table +public.products.*rule +clears all keys whose <id> is the row's category`, "explain", "page:1:1")

	for name, clear := range map[string]func(){
		"the library": func() { r.Check(c.InvalidateGroup(r.Ctx(), "page", "01")) },
		"the CLI":     func() { r.cli(0, "Cleared", "invalidate", "--family", "page", "--group", "1") },
		"DEL":         func() { proxy.Want("DEL page:1:0", ":…") },
	} {
		clear()
		if loaded := r.readAll(c, []string{"page:1:0", "page:1:1", "page:2:0"}); loaded != 2 {
			t.Errorf("%s cleared %d pages, want those two of category 1", name, loaded)
		}
	}
	wantError(t, c.InvalidateGroup(r.Ctx(), "page", "1", "0"), `takes a value for each of ["id"]`)
	if r.flushes() > 0 {
		t.Error("a family was flushed")
	}

	field := s.Redis.HGet(r.Ctx(), "stoker#group:page:2", "page:2:0").Val()
	r.Check(s.Redis.HSet(r.Ctx(), "stoker#group:page:2", "page:2:0", strings.Replace(field, "old", "bad", 1)).Err())
	r.cli(1, `STALE "page:2:0".* 1 stale`, "audit", "--full", "--repair")
	r.want(c, "page:2:0", twoOld)

	r.commit(`TRUNCATE products`, c)
	r.want(c, "page:2:0", "[]", "search:n", "[]", "name:1", absent, "last", "[]")
	r.Apply("families: []")
	r.Await("the groups and copies to go", func() bool { return s.Keys() == 0 })
}

func TestRuleEveryCopy(t *testing.T) {
	r := bare(t, testenv.Options{})
	shards := r.shards(3)
	r.setUp(productTable, noWarmup+productFamilies, shards...)
	c := r.Client(cache.WithL1Size(0))
	r.cacheEveryCopy(c, "old")
	if most := max(shards[0].Keys(), shards[1].Keys(), shards[2].Keys()); most == 4 {
		t.Error("all copies lie on one shard")
	}
	r.commit(`UPDATE products SET name = 'new' WHERE id = 1`, c)
	r.cacheEveryCopy(c, "new")
}

func TestRuleMemberLease(t *testing.T) {
	r, _ := start(t, kvTable, `families: [{name: own, key: "own:<id>:<page>", parts: {page: integer}, invalidated_by: [{table: kv}], set: false}]`)
	c := r.Client()
	store := r.pausedFetch(c, "own:1:0")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	if got := store(); got != "old" {
		t.Fatalf("the paused read gave %q", got)
	}
	r.want(c, "own:1:0", "new")
	r.wantHits(c, "own:1:0", "new")
}

func TestRuleL1Group(t *testing.T) {
	r, _ := start(t, productTable, noWarmup+productFamilies)
	c := r.Client()
	r.keepNear(c, "near:1:0", twoOld)
	r.keepNear(c, "near:1:1", oneOld)
	r.keepNear(c, "near:2:0", twoOld)
	r.commit(`UPDATE products SET name = 'new' WHERE id = 201`, c)
	r.keepNear(c, "near:1:0", twoOld)
	r.want(c, "near:1:1", `["new"]`)
	if !r.isNear(c, "near:2:0", twoOld) {
		t.Error("another group left L1")
	}
}

func TestGroupsAndCopiesStayWarmThroughMovesAndAFlush(t *testing.T) {
	for name, settings := range map[string]string{"copied": noWarmup, "loaded": "warmup: {copy: false}"} {
		t.Run(name, func(t *testing.T) {
			r := bare(t, testenv.Options{})
			shards := r.shards(3)
			r.setUp(productTable, settings+productFamilies, shards[0])
			c := r.Client(cache.WithL1Size(0))
			keys := append(pageKeys(), "name:1")
			r.cacheEveryCopy(c, "old")
			r.readAll(c, keys)
			r.awaitHotKeys(int64(len(keys) + 3))

			for _, request := range []move.Request{add(shards[1:]...), remove(shards[0])} {
				r.Do(request)
				r.sync(c)
				r.wantHits(c, slices.Repeat([]string{"name:1", "old"}, 30)...)
				if loaded := r.readAll(c, keys); loaded > 0 {
					t.Errorf("after %s, %d of %d keys were cold", request.Kind, loaded, len(keys))
				}
			}
			r.commit(`UPDATE products SET name = '7' WHERE id = 1`, c)
			r.want(c, "page:1:0", `["7","old"]`, "search:7", "[1]", "name:1", "7")

			if name == "loaded" {
				r.Check(c.InvalidateFamily(r.Ctx(), "page"))
				r.Await("the warm-up", func() bool {
					return r.Number(`SELECT count(*) FROM stoker.moves WHERE state = 'done'`) == 4
				})
				r.wantHits(c, "page:2:0", twoOld, "page:99:1", oneOld)
			}
		})
	}
}

func TestGroupsAndCopiesOnACluster(t *testing.T) {
	r := bare(t, testenv.Options{})
	fleet := r.Cluster()
	r.Exec(productTable)
	r.Run(everyService...)
	r.Do(move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "s0", Addr: fleet.Addr}}})
	r.Apply(noWarmup + productFamilies)
	c := r.Client()
	r.cacheEveryCopy(c, "old")
	r.readAll(c, pageKeys())

	r.commit(`UPDATE products SET name = '7' WHERE id = 1`, c)
	if loaded := r.readAll(c, pageKeys()); loaded != 2+100 {
		t.Errorf("%d keys were cleared, want two pages and every search", loaded)
	}
	r.want(c, "page:1:0", `["7","old"]`, "search:7", "[1]")
	r.cacheEveryCopy(c, "7")
	r.commit(`TRUNCATE products`, c)
	r.want(c, "page:2:0", "[]", "search:7", "[]", "name:1", absent)
}

func TestTheCDNPurgesAGroupByItsTagOrElseTheFamily(t *testing.T) {
	r, h := bare(t, testenv.Options{}), &hook{}
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	r.Env.CDNToken = "secret"
	r.setUp(productTable, fmt.Sprintf(`cdn: {provider: webhook, endpoints: [%q], repeat_after: 1s}
families:
  - {name: page, key: "page:<id>:<page>", cdn: {tags: [category-<id>]}, %s}
  - {name: each, key: "each:<id>:<page>", cdn: {tags: [each-<id>-<page>]}, %[2]s}`, server.URL, pageQuery), r.Shard("s0"))
	r.awaitTier(purge.Group)
	r.Await("both purges of the new families", func() bool { purged, _ := h.count("family:each"); return purged >= 2 })
	before, _ := h.count("family:each")

	r.Exec(`UPDATE products SET name = 'new' WHERE id = 107`)
	r.Await("the purges", func() bool {
		byTag, _ := h.count("category-7")
		whole, _ := h.count("family:each")
		return byTag > 0 && whole > before
	})
}

func TestTheBoundsOfAGroupAndOfAList(t *testing.T) {
	r, s := start(t, productTable, noWarmup+productFamilies+`
  - {name: big, key: "big:<id>:<page>", query: "SELECT repeat('x', 500000 + key.page) FROM products WHERE id = key.id"}
  - {name: long, key: "long:<id>:<rows>", list: true, parts: {rows: integer}, query: "SELECT 1 FROM products, generate_series(1, key.rows) WHERE id = key.id"}`)
	c := r.Client()
	r.readAll(c, keysOf("page:1:", 3000))
	if fields := s.Redis.HLen(r.Ctx(), "stoker#group:page:1").Val(); fields < 900 || fields > 1001 {
		t.Errorf("the group has %d fields, want up to 1,000 and its count", fields)
	}
	for _, key := range keysOf("big:1:", 24) {
		r.readAll(c, []string{key})
	}
	if fields := s.Redis.HLen(r.Ctx(), "stoker#group:big:1").Val(); fields != 16+1 {
		t.Errorf("the group has %d fields, want the 16 that fit in 8 MiB and its count", fields)
	}

	r.want(c, "long:1:10000", "["+strings.Repeat("1,", 9999)+"1]")
	_, err := c.Get(r.Ctx(), "long:1:10001")
	wantError(t, err, "at most 10000", "LIMIT")

	for _, text := range []string{"'; DROP TABLE products; --", "*", "{a}#1", "%zz", "stoker#group:page:1", strings.Repeat("é", 2000)} {
		key, err := c.Key("search", text)
		r.Check(err)
		r.want(c, key, "[]")
		r.wantHits(c, key, "[]")
	}
}

func TestAMemberEndsWithItsOwnTTL(t *testing.T) {
	r, _ := start(t, productTable, noWarmup+`
families: [{name: nth, key: "nth:<id>:<n>", ttl: 1h, absent_ttl: 1s, query: "SELECT name FROM products WHERE category = key.id ORDER BY id LIMIT 1 OFFSET key.n"}]`)
	c := r.Client()
	r.want(c, "nth:1:0", "old", "nth:1:9", absent)
	r.Await("the absence to end", func() bool { return r.readAll(c, []string{"nth:1:9"}) == 1 })
	r.wantHits(c, "nth:1:0", "old")
}
