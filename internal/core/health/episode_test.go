package health

import (
	"fmt"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/trust"
)

func TestEachEpisodeIsAnnouncedOnce(t *testing.T) {
	var episode Episode
	now := time.Unix(1e9, 0)
	for i, c := range []struct {
		used, evicted int64
		after         time.Duration
		want          string
	}{
		{69, 0, 0, "[]"},
		{70, 0, 0, "[memory_70]"},
		{66, 0, 0, "[]"}, // within the slack, so the episode goes on
		{84, 0, 0, "[]"},
		{85, 0, 0, "[memory_85]"},
		{81, 0, 0, "[]"},
		{100, 5, 0, "[evicting]"},
		{100, 9, 50 * time.Second, "[]"},
		{100, 12, 50 * time.Second, "[]"},
		{79, 12, 0, "[]"},
		{100, 13, 61 * time.Second, "[memory_85 evicting]"},
		{1, 0, 0, "[]"}, // the server has restarted
		{90, 0, time.Hour, "[memory_70 memory_85]"},
	} {
		now = now.Add(c.after)
		next, alerts := episode.Next(trust.Report{UsedMemory: c.used, MaxMemory: 100, Evicted: c.evicted}, now)
		if fmt.Sprint(alerts) != c.want {
			t.Errorf("step %d gave %v, want %s", i, alerts, c.want)
		}
		episode = next
	}
}

func TestEvictionsFromBeforeAShardJoinedAreNotAnnounced(t *testing.T) {
	report := trust.Report{RunID: "1", UsedMemory: 1 << 30, Evicted: 500}
	next, alerts := FirstEpisode("a", report).Next(report, time.Unix(1e9, 0))
	if len(alerts) > 0 || next != (Episode{Shard: "a", Evicted: 500, EvictedAt: time.Unix(0, 0), RunID: "1"}) {
		t.Errorf("got %+v, with the alerts %v", next, alerts)
	}
}
