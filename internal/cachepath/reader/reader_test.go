package reader

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/feed"
	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/ring"
)

// fixedState is a source of states that never has a new one.
type fixedState struct{ state *deployment.State }

func (f fixedState) Current() *deployment.State                         { return f.state }
func (f fixedState) Refresh(context.Context) (*deployment.State, error) { return f.state, nil }
func (f fixedState) Age(t time.Time) time.Duration                      { return time.Since(t) }

// offlineClient returns a client that has L1 and no server. Its ring has one shard, which it has not heard from.
func offlineClient(t *testing.T) *Client {
	t.Helper()
	families := []*family.Family{
		{Name: "kv", Load: "SELECT"},
		{Name: "near", Load: "SELECT", L1: time.Hour},
		{Name: "strict", Load: "SELECT", OnLag: family.Bypass},
		{Name: "held", Load: "SELECT"},
		{Name: "own", L1: time.Hour},
	}
	for _, f := range families {
		pattern, err := family.ParsePattern(f.Name + ":<id>")
		if err != nil {
			t.Fatal(err)
		}
		f.Pattern = pattern
		f.Types = []family.Type{family.Int4}
	}
	r, err := ring.New(ring.VNodes, ring.Member{ID: "s0", Weight: 1})
	if err != nil {
		t.Fatal(err)
	}

	state := &deployment.State{
		Layout: &topology.Layout{Target: topology.Table{Ring: r}},
		Config: &config.Config{Families: family.NewSet(families)},
		Held:   []string{"held"},
	}
	state.Config.MaxStaleness = time.Hour
	state.Config.HotRate = 1000

	c := &Client{life: t.Context(), states: fixedState{state}, l1: l1store.New(1 << 20), feeds: feed.NewFollower(feed.Options{})}
	t.Cleanup(c.l1.Close)
	t.Cleanup(c.feeds.Stop)
	return c
}

// admitted returns a Want that has an admission under a timely subscription.
func admitted(c *Client, key string) *Want {
	subscription := &l1.Subscription{}
	subscription.Credit(watermark.Heard{Watermark: watermark.Watermark{LSN: 1}}, c.State(), uptime.Now(), 0)
	w := Matched(c.State(), key)
	w.admission = c.l1.Admit(key, c.State(), subscription, uptime.Now())
	return w
}

var found = keystate.Entry{State: keystate.Found, Value: []byte("value"), TTL: time.Hour}

func putInL1(c *Client, key string) {
	w := admitted(c, key)
	w.Entry = found
	c.offerToL1(w)
}

func someLoader(context.Context, *pgx.Conn, string, []string, []string) ([]byte, error) {
	return nil, errors.New("the loader was called")
}

func TestAHitInL1AllocatesNothing(t *testing.T) {
	c := offlineClient(t)
	putInL1(c, "near:1")
	ctx := t.Context()

	allocations := testing.AllocsPerRun(10_000, func() {
		if state, _ := c.FromL1(ctx, "near:1", nil); state != keystate.Found {
			t.Fatal("the key is not in L1")
		}
	})
	if allocations != 0 {
		t.Errorf("a hit makes %v allocations", allocations)
	}
}

func TestAnotherSpellingOfAKeyIsFoundInL1(t *testing.T) {
	c := offlineClient(t)
	putInL1(c, "near:1")

	w := Matched(c.State(), "near:01")
	if err := c.Read(t.Context(), []*Want{w}, nil); err != nil || w.Key != "near:1" || string(w.Value) != "value" {
		t.Errorf("the read gave %+v (%v)", w.Entry, err)
	}
}

func TestALoaderIsRefusedForAFamilyWithAQueryEvenIfL1HasTheKey(t *testing.T) {
	c := offlineClient(t)
	putInL1(c, "near:1")

	if state, _ := c.FromL1(t.Context(), "near:1", someLoader); state != keystate.Missing {
		t.Error("L1 has answered")
	}
	w := Matched(c.State(), "near:1")
	if err := c.Read(t.Context(), []*Want{w}, someLoader); err != nil || w.Err == nil {
		t.Errorf("the read gave %+v (%v)", w.Entry, err)
	}
}

func TestTheRouteOfAKeyWhoseShardIsSilent(t *testing.T) {
	c := offlineClient(t)
	r := round{Client: c, state: c.State()}
	wantRoutes := func(routes map[string]route) {
		t.Helper()
		for key, want := range routes {
			if got, _ := r.routeOf(Matched(r.state, key)); got != want {
				t.Errorf("%s takes route %d, want %d", key, got, want)
			}
		}
	}

	wantRoutes(map[string]route{"kv:1": fromPrimary, "near:1": fromPrimary, "strict:1": pastCache, "held:1": pastCache})

	r.state.Config.ReplicaReads.Shards = []string{"s0"}
	wantRoutes(map[string]route{"kv:1": fromReplicas, "own:1": fromPrimary, "strict:1": pastCache})
}

func TestWhatAReadTakesFromALoad(t *testing.T) {
	for _, c := range []struct {
		name           string
		own            bool
		result         fill.Result
		answered, inL1 bool
	}{
		{"its own, which was stored", true, fill.Result{Entry: found, Stored: true}, true, true},
		{"its own, whose lease was lost", true, fill.Result{Entry: found}, true, false},
		{"another's", false, fill.Result{Entry: found, Stored: true}, true, false},
		{"its own, with no loader", true, fill.Result{Entry: keystate.Entry{Err: ErrNeedsLoader}}, true, false},
		{"another's, with no loader", false, fill.Result{Entry: keystate.Entry{Err: ErrNeedsLoader}}, false, false},
	} {
		client := offlineClient(t)
		ended := &load{done: make(chan struct{}), results: map[string]fill.Result{"own:1": c.result}}
		close(ended.done)

		w := admitted(client, "own:1")
		r := round{Client: client, state: client.State()}
		r.takeResult(t.Context(), w, ended, c.own)

		if inL1 := client.l1.Get("own:1") != nil; w.answered() != c.answered || inL1 != c.inL1 {
			t.Errorf("from %s, the read is answered: %v, and the key in L1: %v", c.name, w.answered(), inL1)
		}
	}
}

func TestUnknownKeysCauseTenReloadsASecond(t *testing.T) {
	var c Client
	for _, step := range []struct {
		now  time.Duration
		turn bool
	}{{time.Millisecond, true}, {101 * time.Millisecond, false}, {102 * time.Millisecond, true}, {103 * time.Millisecond, false}} {
		if got := c.takeTurnToReload(step.now); got != step.turn {
			t.Errorf("at %v, a reload is allowed: %v", step.now, got)
		}
	}
}

func TestOnlyKeysThatCanStillBeLoadedAreRenewed(t *testing.T) {
	byFamily := renewableByFamily(offlineClient(t).State(), map[string]suggestion{
		"kv:1":   {},
		"kv:2":   {loader: someLoader},
		"own:1":  {},
		"own:2":  {loader: someLoader},
		"held:1": {},
		"gone:1": {},
	})

	got := map[string]string{}
	for f, keys := range byFamily {
		got[f.Name] = fmt.Sprint(keys)
	}
	if !maps.Equal(got, map[string]string{"kv": "[kv:1]", "own": "[own:2]"}) {
		t.Errorf("it would renew %v", got)
	}
}
