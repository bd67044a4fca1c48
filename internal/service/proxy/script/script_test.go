package script

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

func TestTheGuardAddsNoLine(t *testing.T) {
	if bytes.ContainsAny(guard, "\r\n") || bytes.Contains(guard, []byte("--")) {
		t.Errorf("the guard is %q", guard)
	}
}

func TestRewrite(t *testing.T) {
	const sha = "E0E1F9FABFC9D4800C877A703B823AC0578FF8DB" // of "return 1"
	raw := func(args ...string) string { return string(resp.NewRequest(args...).Raw) }
	store := NewStore()

	for _, step := range []struct {
		args []string
		want string
	}{
		{[]string{"GET", "k"}, raw("GET", "k")},
		{[]string{"EVALSHA", sha, "0"}, "-NOSCRIPT No matching script. Please use EVAL.\r\n"},
		{[]string{"EVAL", "return 1", "1", "k"}, raw("eval", string(guard)+"return 1", "1", "k")},
		{[]string{"EVALSHA_RO", sha, "0"}, raw("eval_ro", string(guard)+"return 1", "0")},
		{[]string{"EVAL", "#!lua\nreturn 2", "0"}, raw("eval", "#!lua\n"+string(guard)+"return 2", "0")},
		{[]string{"EVAL", strings.Repeat(" ", maxBytes+1), "0"}, "-ERR a script may have at most 1048576 bytes\r\n"},
	} {
		request := resp.NewRequest(step.args...)
		rewritten, refusal := store.Rewrite(command.LookUp(request.Args[0]), request)
		if got := string(rewritten) + string(refusal); got != step.want {
			t.Errorf("%.40q gave %.80q, want %.80q", step.args, got, step.want)
		}
	}

	store.Empty()
	if store.Has([]byte(sha)) {
		t.Error("a script has outlived Empty")
	}
}
