package move

import (
	"fmt"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/pkg/ring"
)

func TestRequestsThatAreWrongForAnyRing(t *testing.T) {
	for want, r := range map[string]Request{
		`the kind "rebalance"`:      request(Rebalance),
		"name no shard":             request(Takeover, "a"),
		"name 1 to 1000 shards":     request(Remove),
		"switch_at is a percentage": {Kind: Warm, SwitchAt: new(50)},
		"only the controller":       automatic(add("a")),
		"only remove and replace":   forced(add("a")),
		"is not HOST:PORT":          {Kind: Add, Shards: []Shard{{ID: "a", Addr: "no-port"}}},
	} {
		wantRefusal(t, r.Check(), want)
	}
}

func TestRequestsThatDoNotFitTheRing(t *testing.T) {
	cluster := []Shard{{ID: "a", Addr: "cluster://h:1"}}
	layout := stable(ring.Balanced, "a", "b")

	_, err := Target(layout.Target, ring.Balanced, Request{Kind: Replace, Shards: cluster})
	wantRefusal(t, err, "a Redis Cluster is the whole ring")
	_, err = Force(layout, Request{Kind: Replace, Shards: cluster})
	wantRefusal(t, err, "a Redis Cluster is the whole ring")
	_, err = Force(layout, request(Remove, "zed"))
	wantRefusal(t, err, "there is no shard zed")
	_, err = Force(layout, Request{Kind: Replace, Shards: []Shard{{ID: "a", Addr: "b:1"}}})
	wantRefusal(t, err, "already the server of shard b")
	_, err = Force(layout, request(Remove, "a", "b"))
	wantRefusal(t, err, "leave no shard")
	_, err = Target(stable(ring.Balanced).Target, ring.Balanced, request(Warm))
	wantRefusal(t, err, "no shards yet")
}

func TestOnlyAddAndReplaceBringServers(t *testing.T) {
	if got := fmt.Sprint(add("a").Joiners(), request(Replace, "b").Joiners(), request(Remove, "c").Joiners()); got != "[a (a:1)] [b (b:1)] []" {
		t.Errorf("the joiners are %s", got)
	}
}

func TestARequestsOwnRateComesFirst(t *testing.T) {
	settings := &config.Config{Settings: config.Settings{Warmup: config.Warmup{Rate: 700}}}
	if (Request{}).RateLimit(settings) != 700 || (Request{Rate: new(0)}).RateLimit(settings) != 0 {
		t.Error("want the configured rate unless the request has one, even of 0")
	}
}

func TestSharesFollowWeights(t *testing.T) {
	weighted, err := ring.New(ring.Balanced, ring.Member{ID: "a", Weight: 1}, ring.Member{ID: "b", Weight: 3})
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintf("%.2f %.2f", Shares(weighted)["a"], Shares(weighted)["b"]); got != "0.25 0.75" {
		t.Errorf("the shares are %s", got)
	}
}
