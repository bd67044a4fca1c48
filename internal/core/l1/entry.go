package l1

import (
	"time"

	"github.com/stokercache/stoker/internal/core/family"
)

// hotKeyLimit is how long a hot key is kept if its family sets no l1.
const hotKeyLimit = 10 * time.Second

// HotKeys tells which keys the process reads most.
type HotKeys interface {
	Hot(key string) bool
}

// Limit returns the longest time for which a key of f may be kept. It is 0 for a key that stays out of L1.
func Limit(f *family.Family, key string, keys HotKeys) time.Duration {
	if f.L1 == 0 && !f.NoL1 && keys.Hot(key) {
		return hotKeyLimit
	}
	return f.L1
}

// Life says until when an entry may be served.
type Life struct {
	subscription *Subscription // would bring the entry's clear
	expires      time.Duration
	renewable    time.Duration // after this, the value in Redis is near its end
}

// Life returns the life of an admitted value of f that has ttl left in Redis. limit is the key's Limit.
// Both count from before the shard was asked, so a slow reply cannot make the entry live longer.
func (a Admission) Life(f *family.Family, limit, ttl time.Duration) Life {
	return Life{
		subscription: a.Subscription,
		// Rule l1-ttl: an entry ends with its TTL in Redis. Without it: a value is read just before it expires;
		// Redis drops it and tells nobody; L1 goes on serving a value that only its TTL was to end.
		expires:   a.Taken + min(limit, ttl),
		renewable: a.Taken + ttl - f.RenewalWindow(),
	}
}

// Expires returns when the entry's time is up.
func (l *Life) Expires() time.Duration { return l.expires }

// Subscription returns the one that the entry depends on.
func (l *Life) Subscription() *Subscription { return l.subscription }

// Longer returns whichever of two lives ends later.
func (l Life) Longer(other Life) Life {
	if other.expires > l.expires {
		return other
	}
	return l
}

// Servable reports whether the entry may answer a read now.
func (l *Life) Servable(now time.Duration) bool {
	return !l.Expired(now) && l.subscription.Live(now)
}

// Expired reports whether the entry's time is up.
func (l *Life) Expired(now time.Duration) bool { return now >= l.expires }

// Renewable reports whether the value in Redis is so near its end that it may be loaded again.
func (l *Life) Renewable(now time.Duration) bool { return now > l.renewable }
