package test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
)

func (r rig) readFile(path string) string {
	text, err := os.ReadFile(path)
	r.Check(err)
	return string(text)
}

func TestTheExampleShopBehindVarnish(t *testing.T) {
	shop := &local.Process{Path: testenv.Binary(t, "shop"), Dir: t.TempDir()}
	r := bare(t, testenv.Options{})
	addr, err := local.FreeAddr()
	r.Check(err)
	// Between Varnish and the shop: it counts fetches, and can hold a page that has been rendered.
	var (
		fetches atomic.Int32
		held    atomic.Pointer[chan struct{}]
	)
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr})
	relay.ModifyResponse = func(*http.Response) error {
		gate := held.Swap(nil)
		fetches.Add(1)
		if gate != nil {
			<-*gate
		}
		return nil
	}
	origin := httptest.NewServer(relay)
	defer origin.Close()
	r.Env.CDNToken = "secret"
	varnish := stack.Endpoint(r.Varnish(origin.Listener.Addr().String(), "../deploy/varnish/stoker.vcl"))
	config := strings.NewReplacer("version: 1\n", "", "http://varnish:6081", string(varnish), "repeat_after: 5s", "repeat_after: 4s").Replace(r.readFile("../deploy/compose/stoker.yaml"))
	s := r.Shard("s0")
	r.setUp(r.readFile("../deploy/compose/shop.sql"), config, s)
	shop.Env, shop.Ready = append(r.Variables(), "STOKER_LISTEN="+addr), stack.Endpoint("http://"+addr).Ready
	r.Check(shop.Start(r.Ctx()))
	defer func() { r.Check(shop.Kill()) }()

	page := func(id int) string {
		body, _ := varnish.Fetch(r.Ctx(), fmt.Sprint("/events/", id))
		return body
	}
	psql := func(sql string) {
		if output, err := exec.Command("psql", r.Env.DatabaseURL, "-c", sql).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	purges := func() float64 { return r.Count("stoker_cdn_calls_total", `outcome="accepted"`) }
	cached := func(id int, text string) {
		t.Helper()
		r.Await("Varnish to keep "+text, func() bool {
			before := fetches.Load()
			return strings.Contains(page(id), text) && fetches.Load() == before
		})
	}
	r.awaitTier(purge.Group) // has purged the new families, twice

	cached(42, "Concert no. 42")
	cached(43, "Concert no. 43")
	cached(99999, "not found")
	if s.Value("event:42") == "" {
		t.Fatal("Redis does not have the event")
	}
	before := purges()
	psql(`UPDATE events SET name = '<Encore>' WHERE id = 42; UPDATE tickets SET sold = true WHERE event_id = 42 AND seat = 1; INSERT INTO events VALUES (99999, 'Added', now())`)
	cached(42, "&lt;Encore&gt;</h1>\n<p>9 tickets")
	cached(99999, "Added")
	if n := fetches.Load(); page(43) == "" || fetches.Load() > n {
		t.Error("an untouched page was purged")
	}
	r.Await("the second purge", func() bool { return purges() >= before+2 })

	// The old page is on its way to Varnish when the first purge arrives.
	gate := make(chan struct{})
	held.Store(&gate)
	n := fetches.Load()
	slow := async(func() string { return page(44) })
	r.Await("the page to be rendered", func() bool { return fetches.Load() > n })
	before = purges()
	psql(`UPDATE events SET name = 'Overtaken' WHERE id = 44`)
	r.Await("the first purge", func() bool { return purges() > before })
	close(gate)
	if !strings.Contains(slow(), "Concert no. 44") {
		t.Fatalf("the race did not happen: %s", slow())
	}
	cached(44, "Overtaken")
}

func TestVarnishPurgesURLsAndWantsItsToken(t *testing.T) {
	r := bare(t, testenv.Options{})
	var fetches atomic.Int32
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = fmt.Fprint(w, fetches.Add(1))
	}))
	defer origin.Close()
	r.Env.CDNToken = "secret"
	varnish := r.Varnish(origin.Listener.Addr().String(), "../deploy/varnish/stoker.vcl")
	r.setUp(`CREATE TABLE pages (path text PRIMARY KEY)`, fmt.Sprintf(`cdn: {provider: varnish, endpoints: [%q], repeat_after: 0}
families: [{name: page, key: "<path>", table: pages, cdn: {urls: ["http://site.example/p/<path>?x=1"]}}]`, varnish), r.Shard("s0"))
	r.awaitTier(purge.Group) // or the page's purge could merge into the new family's, which goes by a tag
	call := func(method string) string {
		request, err := http.NewRequestWithContext(r.Ctx(), method, varnish+"/p/a%20b%2F..?x=1", nil)
		r.Check(err)
		request.Host = "site.example"
		response, err := http.DefaultClient.Do(request)
		r.Check(err)
		defer func() { _ = response.Body.Close() }()
		body, _ := io.ReadAll(response.Body)
		return fmt.Sprint(response.StatusCode, " ", string(body))
	}
	if first := call("GET"); !strings.HasPrefix(call("PURGE"), "403") || call("GET") != first {
		t.Fatal("a purge without the token had an effect")
	}
	r.Exec(`INSERT INTO pages VALUES ('a b/..')`)
	r.Await("the page to be fetched again", func() bool { return call("GET") != "200 1" })
}

// hook is a webhook that can be told to refuse.
type hook struct {
	refuse atomic.Bool
	mu     sync.Mutex
	tags   []string
	tries  int
}

func (h *hook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var body struct{ Tags []string }
	_ = json.NewDecoder(r.Body).Decode(&body) // then it has no tags, and the test fails
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tries++
	if h.refuse.Load() {
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(http.StatusTooManyRequests)
		return
	}
	h.tags = append(h.tags, body.Tags...)
}

func (h *hook) count(tag string) (purged, tries int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(h.tags), func(t string) bool { return t != tag })), h.tries
}

func TestPurgesFollowRedisSurviveARestartAndHoldNothingUp(t *testing.T) {
	r, h := bare(t, testenv.Options{}), &hook{}
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	r.Env.CDNToken = "secret"
	s := r.GatedShard("s0")
	r.setUp(kvTable, fmt.Sprintf(`cdn: {provider: webhook, endpoints: [%q], repeat_after: 1s, max_backlog: 50}
families: [{name: kv, key: "kv:<id>", table: kv, value: value, cdn: {tags: [kv-<id>]}}, {name: plain, key: "plain:<id>", table: kv}]`, server.URL), s)
	c := r.Client()
	awaitPurges := func(tag string, n int) {
		t.Helper()
		r.Await(fmt.Sprint(n, " purges of ", tag), func() bool { purged, _ := h.count(tag); return purged >= n })
	}
	r.awaitTier(purge.Group) // or the key's purge could merge into the new family's
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 9`, c)
	awaitPurges("kv-9", 2)

	clearing := s.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	clearing.Await(1)
	ctx, cancel := context.WithTimeout(r.Ctx(), 1500*time.Millisecond)
	defer cancel()
	if c.Sync(ctx) == nil {
		t.Fatal("the shard was not held")
	}
	if purged, _ := h.count("kv-1"); purged > 0 {
		t.Error("the CDN was purged before Redis")
	}
	clearing.Release()
	awaitPurges("kv-1", 2)

	h.refuse.Store(true)
	_, tries := h.count("")
	r.want(c, "kv:2", "old")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 2`, c)
	r.want(c, "kv:2", "new")
	r.Await("a refusal", func() bool { _, now := h.count(""); return now > tries })
	r.Check(r.Stop(stack.Invalidator))
	h.refuse.Store(false)
	r.Run(stack.Invalidator)
	awaitPurges("kv-2", 2)

	whole, _ := h.count("family:kv")
	r.Exec(`UPDATE kv SET value = 'newer' WHERE id > 100`)
	awaitPurges("family:kv", whole+2)
	if purged, _ := h.count("kv-500"); purged > 0 {
		t.Error("a backlog past its bound was purged one by one")
	}

	header := http.Header{}
	r.Check(c.TagResponse(header, "kv:07"))
	r.Check(c.TagResponse(header, "kv:8"))
	if header.Get("Cache-Tag") != "family:kv,kv-7,kv-8" {
		t.Errorf("the header is %q", header)
	}
	wantError(t, c.TagResponse(header, "plain:1"), "nothing would purge")
	if header.Get("Cache-Control") != "no-store" {
		t.Errorf("the header is %q", header)
	}
}

func TestAnEndpointThatIsDownHoldsUpNoOther(t *testing.T) {
	r := bare(t, testenv.Options{})
	var hooks [2]hook
	up, down := httptest.NewServer(&hooks[0]), httptest.NewServer(&hooks[1])
	defer up.Close()
	defer down.Close()
	hooks[1].refuse.Store(true)
	r.Env.CDNToken = "secret"
	r.setUp(kvTable, fmt.Sprintf(`cdn: {provider: webhook, endpoints: [%q, %q], repeat_after: 0}
families: [{name: kv, key: "kv:<id>", table: kv, cdn: {tags: [kv-<id>]}}]`, up.URL, down.URL), r.Shard("s0"))
	purged := func(h *hook, tags ...string) bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		return slices.ContainsFunc(h.tags, func(tag string) bool { return slices.Contains(tags, tag) })
	}
	r.Await("a change to be purged by its own tag", func() bool {
		r.Exec(`UPDATE kv SET value = 'new' WHERE id = 7`)
		return purged(&hooks[0], "kv-7")
	})
	r.Await("doctor to see the failure", func() bool {
		d, err := r.Admin.Doctor(r.Ctx())
		return err == nil && strings.Contains(fmt.Sprint(d), "{CDN problem")
	})
	hooks[1].refuse.Store(false)
	r.Await("the other to catch up", func() bool { return purged(&hooks[1], "kv-7", "family:kv") })
}
