package l1store

import (
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
)

var (
	state        = &deployment.State{}
	users, posts = &family.Family{Name: "users"}, &family.Family{Name: "posts"}
)

func open(t *testing.T) *Store {
	s := New(1 << 20)
	t.Cleanup(s.Close)
	return s
}

// ask takes an admission at time 0, and returns a function that offers a reply which lives for ttl.
func ask(s *Store, key string, f *family.Family, ttl time.Duration) (reply func()) {
	admission := s.Admit(key, state, nil, 0)
	entry := Entry{Family: f, Life: admission.Life(f, time.Hour, ttl)}
	return func() { s.Keep(key, admission, entry, func() *deployment.State { return state }) }
}

func TestAClearDropsAnEntryAndRefusesAReplyThatItCrossed(t *testing.T) {
	s := open(t)
	ask(s, "user:1", users, time.Hour)()
	if s.Get("user:1") == nil {
		t.Fatal("a reply that crossed nothing was not kept")
	}

	lateReply := ask(s, "user:1", users, time.Hour)
	s.Drop([]string{"user:1"})
	lateReply()
	if s.Get("user:1") != nil {
		t.Error("the key is in L1 after its clear")
	}
}

func TestAClearCountsEvenWhileTheStoreIsEmpty(t *testing.T) {
	s := open(t)
	firstReply := ask(s, "user:1", users, time.Hour)
	s.Drop([]string{"user:1"})
	firstReply()
	if s.Get("user:1") != nil {
		t.Error("the first reply was kept though it crossed a clear")
	}
}

func TestAFlushDropsOneFamilyAndRefusesEveryReplyThatItCrossed(t *testing.T) {
	s := open(t)
	ask(s, "user:1", users, time.Hour)()
	ask(s, "post:1", posts, time.Hour)()

	lateReply := ask(s, "user:2", users, time.Hour)
	s.DropIf(func(_ string, f *family.Family) bool { return f == users })
	lateReply()

	for key, want := range map[string]bool{"user:1": false, "user:2": false, "post:1": true} {
		if got := s.Get(key) != nil; got != want {
			t.Errorf("%s is in L1: %v", key, got)
		}
	}
}

func TestOnlyExpiredEntriesLoseTheirRoom(t *testing.T) {
	s := open(t)
	ask(s, "short", users, time.Second)()
	ask(s, "long", users, time.Minute)()
	s.DropExpired(time.Second)
	if s.Get("short") != nil || s.Get("long") == nil {
		t.Errorf("the short entry is %v, and the long one %v", s.Get("short"), s.Get("long"))
	}
}

func TestAStoreOfNoBytesIsOff(t *testing.T) {
	s := New(0)
	defer s.Close()
	s.Drop([]string{"user:1"})
	s.DropIf(func(string, *family.Family) bool { return true })
	s.DropExpired(0)
	if s.Enabled() || s.Get("user:1") != nil {
		t.Error("it is on")
	}
}

func TestTheClearOfAGroupEndsItsMembersAndTheirReplies(t *testing.T) {
	s := open(t)
	askMember := func(key, group string) (reply func()) {
		admission := s.Admit(group, state, nil, 0)
		entry := Entry{Family: users, Life: admission.Life(users, time.Hour, time.Hour)}
		return func() { s.Keep(key, admission, entry, func() *deployment.State { return state }) }
	}
	askMember("a:1", "group a")()
	askMember("b:1", "group b")()
	lateReply := askMember("a:2", "group a")

	s.Drop([]string{"group a"})
	lateReply()
	askMember("a:3", "group a")()
	for key, want := range map[string]bool{"a:1": false, "a:2": false, "a:3": true, "b:1": true, "group a": false} {
		if kept := s.Get(key) != nil; kept != want {
			t.Errorf("%s is in L1: %v", key, kept)
		}
	}
}
