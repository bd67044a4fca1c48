package warmup

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	chunkKeys = 500

	// Under pressure the rate drops to a quarter, at most once in slowEvery. After
	// holdFor without any, it doubles each second until it is whole again.
	slowEvery = 500 * time.Millisecond
	holdFor   = 1500 * time.Millisecond
	// maxBooking matters only for a batch that is tried again after the rate was lowered.
	maxBooking = 2 * time.Second
	// unlimitedRate is what a job with no limit is slowed down from.
	unlimitedRate = 50_000
)

// batchSize is a tenth of a second's keys, so that a low rate is not one of bursts.
func batchSize(rate int) int {
	if rate == 0 {
		return chunkKeys
	}
	return min(max(rate/10, 1), chunkKeys)
}

// throttle is the whole fleet's limit on the rate, by Postgres's clock.
type throttle struct {
	now, next time.Time
	slowedTo  float64 // the share of the rate that was left at slowedAt
	slowedAt  time.Time
	reason    string
}

// share returns how much of its rate a job may use now.
func (t *throttle) share() float64 {
	return min(1, t.slowedTo*math.Exp2(max(0, t.now.Sub(t.slowedAt)-holdFor).Seconds()))
}

// pace returns the rate to use in place of the one asked for. 0 is no limit.
func (t *throttle) pace(rate int) int {
	if t.share() == 1 {
		return rate
	}
	return max(1, int(float64(cmp.Or(rate, unlimitedRate))*t.share()))
}

func (t *throttle) slow(p pressure) {
	if p.reason != "" && t.now.Sub(t.slowedAt) >= slowEvery && t.share() >= p.floor {
		t.slowedTo, t.slowedAt, t.reason = max(t.share()/4, p.floor), t.now, p.reason
	}
}

// book reserves time for n keys and returns how long to wait before starting on
// them. Time that went unused is not saved up.
func (t *throttle) book(n, rate int) (wait time.Duration) {
	if rate == 0 {
		return 0
	}
	wait = max(0, t.next.Sub(t.now))
	t.next = t.now.Add(wait + min(time.Duration(n)*time.Second/time.Duration(rate), maxBooking))
	return wait
}

func readThrottle(ctx context.Context, c control.Conn, lock string) (t throttle, err error) {
	// The outer SELECT reads the clock once the lock is held.
	err = c.QueryRow(ctx, `SELECT next_at, slowed_to, slowed_at, reason, clock_timestamp() FROM (SELECT * FROM stoker.throttle `+lock+`) t`).
		Scan(&t.next, &t.slowedTo, &t.slowedAt, &t.reason, &t.now)
	return t, err
}

// withThrottle runs do in a transaction that excludes every other on the throttle.
// It does not wait for the disk: what a crash of Postgres undoes is only done again.
func withThrottle(ctx context.Context, db *control.DB, do func(control.Conn, *throttle) error) error {
	return db.Tx(ctx, func(c control.Conn) error {
		t, err := readThrottle(ctx, c, ", set_config('synchronous_commit', 'off', true) FOR UPDATE OF throttle")
		if err != nil {
			return err
		}
		before := t
		if err = do(c, &t); err == nil && t != before {
			_, err = c.Exec(ctx, `UPDATE stoker.throttle SET next_at = $1, slowed_to = $2, slowed_at = $3, reason = $4`, t.next, t.slowedTo, t.slowedAt, t.reason)
		}
		return err
	})
}

// Slowdown returns the share of its rate that a warm-up may use now, and why if that is less than 1.
func Slowdown(ctx context.Context, c control.Conn) (share float64, reason string, err error) {
	t, err := readThrottle(ctx, c, "")
	if err != nil || t.share() == 1 {
		return 1, "", err
	}
	return t.share(), t.reason, nil
}
