package test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

func TestAReadJoinsNoCommandThatHasBeenSent(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old", "kv:2", "old")
	reply := s.Gate.BlockReply(redisgate.Is("mget", "kv:1"))
	early := async(func() string { return r.read(c, "kv:1") })
	reply.Await(1)
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	late := async(func() string { return r.read(c, "kv:1") })
	reply.Await(2)
	reply.Release()
	if early() != "old" || late() != "new" {
		t.Errorf("the read before the commit gave %q, and the one after Sync %q", early(), late())
	}
}

// A fleet that follows no feed checks every read, with the script read.
func TestReadsThatWaitShareOneCommand(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	keys, layout, fleet := keysOf("kv:", 10), r.State().Layout, shards.NewFleet(shards.OptionsOf(r.Env))
	defer fleet.Close()
	r.readAll(r.Client(), keys)
	busy := s.Gate.Block(redisgate.Is("read", "first"))
	for i := range int32(2) {
		go fleet.Get(r.Ctx(), layout, []string{"first"})
		busy.Await(i + 1)
	}
	together := s.Gate.Block(redisgate.Is("read", keys...))
	for _, key := range keys {
		hurried, cancel := context.WithTimeout(r.Ctx(), 20*time.Millisecond)
		if e := fleet.Get(hurried, layout, []string{key})[0]; e.Err == nil {
			t.Errorf("%s was read past both connections", key)
		}
		cancel()
	}
	busy.Release()
	together.Await(1)
	together.Release()
	for i, e := range fleet.Get(r.Ctx(), layout, append(keys, "none")) {
		if want := strings.Repeat("old", min(len(keys)-i, 1)); string(e.Value) != want || e.Err != nil {
			t.Errorf("key %d is %q (%v), want %q", i, e.Value, e.Err, want)
		}
	}
}

func TestOneSharedTimeOutOpensTheBreaker(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	layout, fleet := r.State().Layout, shards.NewFleet(shards.Options{Timeout: 2 * time.Second})
	defer fleet.Close()
	s.Gate.Block(redisgate.Is("read", "kv:1"))
	s.Gate.Block(redisgate.Is("read", "kv:2"))
	if e := fleet.Get(r.Ctx(), layout, []string{"kv:1", "kv:2", "kv:1", "kv:2", "kv:1"})[0]; e.Err == nil {
		t.Fatal("a silent shard has answered")
	}
	if e := fleet.Get(r.Ctx(), layout, []string{"kv:3"})[0]; !errors.Is(e.Err, shardconn.ErrUnavailable) {
		t.Errorf("the next read got %v", e.Err)
	}
}

func TestAClientLearnsWhatTheFleetWantsToWrite(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	_, err := r.Control.Write(r.Ctx(), `INSERT INTO stoker.reports SELECT i::text, '{}', now() + interval '55 s', 1000, 2500 FROM generate_series(1, 999) i`)
	r.Check(err)
	sender := pulse.Sender{Backlog: func() int { return 2500 }}
	ctx, stop := context.WithCancel(r.Ctx())
	stopped := async(func() bool {
		sender.Run(ctx, r.Log, r.Control, func(time.Duration) activity.Report {
			return activity.Report{Reads: activity.Rates{Redis: 1}, Shards: map[string]activity.Rates{"s0": {Redis: 1}}}
		})
		return true
	})
	defer stopped()
	defer stop()
	r.Await("the sums", func() bool { return sender.Fleet() == activity.Demand{Shards: 999_001, Backlog: 2_500_000} })
}
