package l1

import (
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

const second = time.Second

// epoch7 allows a heartbeat to be 5 seconds old.
var epoch7 = &deployment.State{
	Layout: &topology.Layout{Epoch: 7},
	Config: &config.Config{Settings: config.Settings{MaxStaleness: 5 * second}},
}

func heartbeat(epoch int64) watermark.Heard {
	return watermark.Heard{Epoch: epoch, Watermark: watermark.Watermark{Epoch: epoch, LSN: 1}}
}

// timelyUntil returns a subscription whose heartbeat becomes late at the given time.
func timelyUntil(end time.Duration) *Subscription {
	s := &Subscription{}
	s.Credit(heartbeat(7), epoch7, end-5*second, 0)
	return s
}

func TestAReplyIsAdmittedOnlyIfNothingCameBetween(t *testing.T) {
	admission := Admission{Clears: 3, State: epoch7}
	for _, c := range []struct {
		between string
		clears  uint64
		state   *deployment.State
		want    bool
	}{
		{"nothing", 3, epoch7, true},
		{"a clear", 4, epoch7, false},
		{"a new state", 3, &deployment.State{}, false},
	} {
		if got := admission.Admits(c.clears, c.state); got != c.want {
			t.Errorf("with %s between the question and the reply, Admits is %v", c.between, got)
		}
	}
}

func TestOnlyAFillerWhoseLeaseHeldMayKeepItsValue(t *testing.T) {
	for load, want := range map[Load]bool{
		{Own: true, Stored: true}:   true,
		{Own: true, Stored: false}:  false,
		{Own: false, Stored: true}:  false,
		{Own: false, Stored: false}: false,
	} {
		if got := load.MayBeKept(); got != want {
			t.Errorf("%+v may be kept: %v", load, got)
		}
	}
}

type hotKey string

func (h hotKey) Hot(key string) bool { return key == string(h) }

func TestTheLimitIsTheFamilysOrTenSecondsForAHotKey(t *testing.T) {
	for _, c := range []struct {
		family family.Family
		key    string
		want   time.Duration
	}{
		{family.Family{L1: time.Minute}, "cold", time.Minute},
		{family.Family{L1: second}, "hot", second},
		{family.Family{}, "cold", 0},
		{family.Family{}, "hot", 10 * second},
		{family.Family{NoL1: true}, "hot", 0},
	} {
		if got := Limit(&c.family, c.key, hotKey("hot")); got != c.want {
			t.Errorf("a %s key with l1 %v and no_l1 %v is kept for %v", c.key, c.family.L1, c.family.NoL1, got)
		}
	}
}

func TestAnEntryEndsWithItsLimitOrItsTTL(t *testing.T) {
	admission := Admission{Subscription: timelyUntil(time.Hour), Taken: 100 * second}
	for _, c := range []struct{ limit, ttl, end time.Duration }{
		{limit: 10 * second, ttl: 60 * second, end: 110 * second},
		{limit: 10 * second, ttl: 3 * second, end: 103 * second},
		{limit: 10 * second, ttl: 0, end: 100 * second},
	} {
		life := admission.Life(&family.Family{}, c.limit, c.ttl)
		if !life.Servable(c.end-1) || life.Servable(c.end) {
			t.Errorf("with a limit of %v and a TTL of %v, the entry does not end at %v", c.limit, c.ttl, c.end)
		}
	}
}

func TestAValueIsRenewableInTheLastQuarterOfTheFamilysTTL(t *testing.T) {
	life := Admission{Taken: 100 * second}.Life(&family.Family{TTL: 40 * second}, time.Hour, 30*second)
	if life.Renewable(120*second) || !life.Renewable(120*second+1) {
		t.Error("a value that ends at 130 s does not become renewable at 120 s")
	}
}

func TestAnEntryIsNotServedWhileTheHeartbeatIsLate(t *testing.T) {
	var s Subscription
	life := Admission{Subscription: &s}.Life(&family.Family{}, time.Hour, time.Hour)
	wantServed := func(when string, now time.Duration, want bool) {
		t.Helper()
		if got := life.Servable(now); got != want {
			t.Errorf("%s, at %v, the entry is served: %v", when, now, got)
		}
	}

	s.Credit(watermark.Heard{Epoch: 7}, epoch7, 9*second, 0)
	wantServed("before any heartbeat", 9*second, false)

	s.Credit(heartbeat(7), epoch7, 10*second, 2*second)
	wantServed("after a heartbeat from 8 s", 13*second-1, true)
	wantServed("once that is 5 s old", 13*second, false)

	s.Credit(heartbeat(7), epoch7, 20*second, 0)
	wantServed("after the next heartbeat", 20*second, true)
}

func TestAGapEndsAnEntryForGood(t *testing.T) {
	s := timelyUntil(time.Minute)
	life := Admission{Subscription: s}.Life(&family.Family{}, time.Hour, time.Hour)

	s.End()
	s.Credit(heartbeat(7), epoch7, second, 0)

	if life.Servable(second) {
		t.Error("the entry is served after a gap")
	}
	if !s.Timely(second) {
		t.Error("the gap has made the shard itself count as late")
	}
}

func TestAShardThatKnowsALaterRingEarnsNoCredit(t *testing.T) {
	s := timelyUntil(10 * second)
	if ringIsOld := s.Credit(heartbeat(8), epoch7, 9*second, 0); !ringIsOld || s.Timely(10*second) {
		t.Errorf("under epoch 8, the ring is old: %v, and the shard timely: %v", ringIsOld, s.Timely(10*second))
	}
	if ringIsOld := s.Credit(heartbeat(6), epoch7, 9*second, 0); ringIsOld || !s.Timely(10*second) {
		t.Errorf("under epoch 6, the ring is old: %v, and the shard timely: %v", ringIsOld, s.Timely(10*second))
	}
}

func TestNoSubscriptionIsNeitherTimelyNorLive(t *testing.T) {
	var none *Subscription
	if none.Timely(0) || none.Live(0) {
		t.Error("L1 would rely on a shard that it does not follow")
	}
}
