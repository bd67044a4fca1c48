package chaos

import (
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
)

// mishap is a read of a login that did not give what the last acknowledged write had left.
type mishap struct {
	key, story string
	revived    bool // it gave an earlier value, and not just nothing
	// written is when the last write began, confirmed when the last command that went well did, and seen when this one ended.
	written, confirmed, seen time.Time
}

// harm is a fault that may cost logins: only those of one shard, and only while its round lasts.
type harm struct {
	id string // of the shard
	// rewinds says that the shard goes back to how it was when the harm began, and partly that it loses no earlier write.
	rewinds, partly bool
	began, ended    time.Time
	epochs          []*deployment.State
}

// harms is called by each fault that may cost a shard's logins, before it strikes.
func (w *world) harms(id string, rewinds bool) {
	w.harmed = append(w.harmed, &harm{id: id, rewinds: rewinds, partly: rewinds, began: time.Now()})
}

// endHarms closes those of a round that began in some epoch. With a fault on the leader too, no snapshot need count as recent.
func (w *world) endHarms(firstEpoch int64, leaderDisturbed bool) {
	for _, h := range w.harmed {
		if !h.ended.IsZero() {
			continue
		}
		h.ended = time.Now()
		h.partly = h.partly && !leaderDisturbed
		var err error
		h.epochs, err = admindb.Since(w.Ctx(), w.Control.Conn, firstEpoch, w.State())
		w.Check(err)
	}
}

func (h *harm) excuses(m mishap) bool {
	holds := func(s *deployment.State) bool {
		return s.Holder(topology.Source, m.key).ID == h.id || s.Holder(topology.Target, m.key).ID == h.id
	}
	moves := func(s *deployment.State) bool { return s.Moving(m.key) }
	if m.seen.Before(h.began) || m.confirmed.After(h.ended) || !slices.ContainsFunc(h.epochs, holds) {
		return false
	}
	undone := m.written.After(h.began.Add(-time.Second)) || slices.ContainsFunc(h.epochs, moves)
	if h.rewinds && undone {
		return true
	}
	return !m.revived && !h.partly
}

// judgeLogins returns the mishaps since its last call that no harm excuses.
func (w *world) judgeLogins() (unexcused []string) {
	for _, m := range w.plain.takeMishaps() {
		if slices.ContainsFunc(w.harmed, func(h *harm) bool { return h.excuses(m) }) {
			w.tally.excused++
		} else {
			unexcused = append(unexcused, m.seen.Format("15:04:05.000 ")+m.story)
		}
	}
	return unexcused
}

func TestChaosNoticesAStolenLogin(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "plain")
	w.Await("the logins to be in use", func() bool { return w.plain.reads.Load() > 300 })
	if found := w.judgeLogins(); len(found) > 0 {
		t.Fatalf("before the theft: %q", found)
	}

	// A harm to another shard excuses nothing.
	w.harms("s1", false)
	robbed := w.shards[0].Redis
	w.Await("a theft to be noticed", func() bool {
		if keys := robbed.Keys(w.Ctx(), "login:*").Val(); len(keys) > 0 {
			w.Check(robbed.Del(w.Ctx(), keys[0]).Err())
		}
		w.endHarms(w.State().Epoch, false)
		return len(w.judgeLogins()) > 0
	})
}
