package script

import (
	"context"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/shelf"
	"github.com/stokercache/stoker/pkg/ring"
)

// oneShard is the Shelf of a ring with one shard.
type oneShard map[string]string

func (s oneShard) Put(_ context.Context, _ *topology.Layout, sha, text string) error {
	s[sha] = text
	return nil
}

func (s oneShard) Get(_ context.Context, _ *topology.Layout, sha string) shelf.Found {
	if text, has := s[sha]; has {
		return shelf.Found{Text: text, Has: 1}
	}
	return shelf.Found{Lacks: 1}
}

func (s oneShard) Compiled(context.Context, *topology.Layout, string) shelf.Found {
	return shelf.Found{Has: 1}
}

func (s oneShard) Empty(context.Context, *topology.Layout) error {
	clear(s)
	return nil
}

func newLayout(epoch int64) *topology.Layout {
	r, _ := ring.New(ring.VNodes, ring.Member{ID: "s", Weight: 1})
	r, _ = r.WithTogether("bull:", "limit:")
	table := topology.Table{Ring: r, Addrs: map[string]string{"s": "s:1"}}
	return &topology.Layout{Epoch: epoch, Source: table, Target: table}
}

func useOf(args ...string) command.Use {
	request := resp.NewRequest(args...)
	use, _ := command.LookUp(request.Args[0]).In(0, request)
	return use
}

const sha = "E0E1F9FABFC9D4800C877A703B823AC0578FF8DB" // of "return 1"

func TestTheGuardAddsNoLine(t *testing.T) {
	guard := guardHead + luaString("\"\n--") + guardTail
	if guardTail == "" || strings.ContainsAny(guard, "\r\n") || strings.Contains(guard, "--") {
		t.Errorf("the guard is %q", guard)
	}
}

func TestWhatGoesToTheShard(t *testing.T) {
	raw := func(args ...string) string { return string(resp.NewRequest(args...).Raw) }
	guard := guardHead + `"", ""` + guardTail
	store := NewStore(oneShard{})
	layout := newLayout(1)

	for _, step := range []struct {
		args []string
		want string
	}{
		{[]string{"EVALSHA", sha, "0"}, "-NOSCRIPT No matching script. Please use EVAL.\r\n"},
		{[]string{"EVAL", "return 1", "1", "k"}, raw("eval", guard+"return 1", "1", "k")},
		{[]string{"EVALSHA_RO", sha, "0"}, raw("eval_ro", guard+"return 1", "0")},
		{[]string{"EVAL", "#!lua\nreturn 2", "0"}, raw("eval", "#!lua\n"+guard+"return 2", "0")},
		{[]string{"EVAL", strings.Repeat(" ", maxBytes+1), "0"}, "-ERR a script may have at most 1048576 bytes\r\n"},
	} {
		use := useOf(step.args...)
		found, got := store.Find(t.Context(), layout, use)
		if found != nil {
			got = found.Request(use, 0, "")
		}
		if string(got) != step.want {
			t.Errorf("%.40q gave %.80q, want %.80q", step.args, got, step.want)
		}
	}

	if err := store.Empty(t.Context(), layout); err != nil || store.Exists(t.Context(), layout, []byte(sha)) {
		t.Errorf("a script has outlived Empty (%v)", err)
	}
}

func TestALoadedScriptOutlivesItsShardsButNotAFlush(t *testing.T) {
	shard := oneShard{}
	store := NewStore(shard)
	if _, err := store.Load(t.Context(), newLayout(1), []byte("return 1")); err != nil {
		t.Fatal(err)
	}
	clear(shard)
	if !store.Exists(t.Context(), newLayout(2), []byte(sha)) || len(shard) != 1 {
		t.Error("the shard of a later ring has not been given the script")
	}
	clear(shard)
	if store.Exists(t.Context(), newLayout(2), []byte(sha)) {
		t.Error("the script has outlived another proxy's flush")
	}
}

func TestWhichPrefixAScriptMayUse(t *testing.T) {
	for line, want := range map[string]string{
		"EVAL 'limit:' 1 bull:q": "bull:", "EVAL 'limit:' 1 other": "", "EVAL bully'limit:' 0": "limit:", "EVAL x 0 bull": "bull:", "EVAL x 0 y": "",
	} {
		words := strings.Fields(line)
		if got := (&Script{Text: words[1]}).Together(newLayout(1).Target.Ring, useOf(words...)); got != want {
			t.Errorf("%s gave %q, want %q", line, got, want)
		}
	}
}
