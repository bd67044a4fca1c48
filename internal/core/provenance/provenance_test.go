package provenance

import (
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
)

func TestWhatTheEarHears(t *testing.T) {
	// A script has a look for each second: the watermark of the one shard, or - if it does not answer.
	letters := map[Sound]byte{NoAnswer: '-', Listening: 'l', Quiet: 'q', Beating: 'B', Lasting: 'L'}
	for name, c := range map[string]struct{ looks, want string }{
		"a restart":                          {"11111", "lllqq"},
		"a last heartbeat after a failover":  {"122222", "lBBBqq"},
		"a long run needs as long a silence": {"1234566666666", "lBBBBBBBBqqqq"},
		"a shard that is emptied":            {"100000", "llllqq"},
		"a shard that comes back":            {"1---1", "l---q"},
		"and has had heartbeats meanwhile":   {"1---2", "l---B"},
		"a clone":                            {strings.Repeat("12", 32), "l" + strings.Repeat("B", 60) + "LLL"},
	} {
		var (
			ear Ear
			got []byte
		)
		for second, look := range c.looks {
			beats := Beats{}
			if look != '-' {
				beats[topology.Node{ID: "s0"}] = watermark.Watermark{LSN: uint64(look - '0')}
			}
			got = append(got, letters[ear.Listen(beats, time.Second, time.Unix(int64(1000+second), 0))])
		}
		if string(got) != c.want {
			t.Errorf("%s: heard %s, want %s", name, got, c.want)
		}
	}
}

func TestAQuietShardDoesNotDrownOutOneWithHeartbeats(t *testing.T) {
	var (
		ear  Ear
		last Sound
	)
	for second := range 10 {
		beats := Beats{{ID: "left the ring"}: {LSN: 1}, {ID: "in use"}: {LSN: uint64(1 + second)}}
		last = ear.Listen(beats, time.Second, time.Unix(int64(1000+second), 0))
	}
	if last != Beating {
		t.Errorf("heard %v", last)
	}
}

func TestTheVerdictOnADatabaseInDoubt(t *testing.T) {
	here, there := []string{"a:5432", "b:5432"}, []string{"staging:5432"}
	for _, c := range []struct {
		signs Signs
		want  deployment.Standing
		why   string
	}{
		{Signs{Sound: Quiet, Hosts: here[1:]}, deployment.Own, ""},
		{Signs{Sound: Beating, Hosts: there, Captured: true}, deployment.Own, ""},
		{Signs{Sound: Quiet, Hosts: here, Superseded: true}, deployment.Copy, ""},
		{Signs{Sound: Lasting, Hosts: here}, deployment.Copy, ""},
		{Signs{Sound: Beating, Hosts: here}, deployment.InDoubt, "heartbeats from another"},
		{Signs{Sound: Quiet, Hosts: there}, deployment.InDoubt, "at staging:5432, and the deployment's was at a:5432, b:5432"},
		{Signs{Sound: NoAnswer, Hosts: here}, deployment.InDoubt, "no shard answers"},
		{Signs{Sound: Listening, Hosts: here}, deployment.InDoubt, "listening"},
	} {
		c.signs.KnownHosts = here
		got, why := Judge(c.signs)
		if got != c.want || !strings.Contains(why, c.why) || (why == "") != (c.why == "") {
			t.Errorf("%+v is %q (%s), want %q (%s)", c.signs, got, why, c.want, c.why)
		}
	}
}

func TestOnlyALaterAdoptionSupersedes(t *testing.T) {
	state := &deployment.State{Layout: &topology.Layout{Incarnation: "abc-1.5e-ff-1"}}
	for marked, want := range map[string]bool{
		"": false, "abc-0-ff-1": false, "abc-12345678-ff-1": false, "abc-1.77-ee-2": false, "abc-2.00-ee-1": true, "xyz-9.00-ee-1": false,
	} {
		if got := Superseded(state, health.Reports{{ID: "s0"}: {Report: trust.Report{Incarnation: marked}}}); got != want {
			t.Errorf("%q: got %v", marked, got)
		}
	}
}
