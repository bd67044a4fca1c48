package health

import (
	"errors"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/trust"
)

func TestWhichServersMayJoin(t *testing.T) {
	const version = "7.0.15"
	plain := request(move.Add, "c")
	wiping := move.Request{Kind: move.Add, Shards: plain.Shards, Wipe: true}
	returning := Exile{Shard: plain.Shards[0]}.Return()
	replacing := move.Request{Kind: move.Replace, Shards: []move.Shard{{ID: "a", Addr: "c:1"}}, Force: true}

	for _, c := range []struct {
		request move.Request
		joiner  Report
		refusal string
	}{
		{plain, says(trust.Report{Version: version}), ""},
		{plain, Report{Err: errDown, Denied: true}, "Set STOKER_REDIS_USERNAME"},
		{plain, Report{Err: errDown}, "does not answer as a Redis server"},
		{plain, says(trust.Report{Version: version, RunID: "of a"}), "the same server as shard a"},
		{plain, says(trust.Report{Version: "6.2.14"}), "runs Redis 6.2.14"},
		{plain, says(trust.Report{Version: version, Cluster: true}), "cluster://c:1"},
		{plain, says(trust.Report{Version: version, Replica: true}), "is a replica"},
		{plain, says(trust.Report{Version: version, Keys: 9}), "holds 9 keys"},
		{plain, says(trust.Report{Version: version, Incarnation: theirs, ID: "x"}), "shard x of another Stoker deployment"},
		{wiping, says(trust.Report{Version: version, Keys: 9, Incarnation: theirs}), ""},
		{returning, says(trust.Report{Version: version, Keys: 9, Incarnation: ours}), ""},
		{returning, says(trust.Report{Version: version, Keys: 9}), "keys that are not Stoker's"},
		// A queued move takes b out first. A forced request does not wait for that.
		{plain, says(trust.Report{Version: version, Keys: 9, RunID: "of b"}), ""},
		{replacing, says(trust.Report{Version: version, RunID: "of b"}), "the same server as shard b"},
	} {
		reports := Reports{
			node("a"):              says(trust.Report{RunID: "of a"}),
			node("b"):              says(trust.Report{RunID: "of b"}),
			c.request.Joiners()[0]: c.joiner,
		}
		err := CheckServers(deployed(t, "a", "b"), deployed(t, "a").Target, c.request, reports)
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%v with %+v: got %v, want %q", c.request, c.joiner, err, c.refusal)
		}
	}
}

func TestADeadShardLeavesOnlyByForce(t *testing.T) {
	state := deployed(t, "a", "b")
	reports := Reports{node("b"): {Err: errDown}}
	removal := request(move.Remove, "b")

	const want = move.Refusal("connection refused. Bring it back, or do without its keys: add --force")
	if err := CheckServers(state, state.Target, removal, reports); !errors.Is(err, want) {
		t.Errorf("got %v", err)
	}
	removal.Force = true
	if err := CheckServers(state, state.Target, removal, reports); err != nil {
		t.Errorf("with force: %v", err)
	}
}
