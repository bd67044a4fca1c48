package view

import (
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

func TestSecondsLoseDigitsAsTheyGrow(t *testing.T) {
	for seconds, want := range map[float64]string{0.01234: "12ms", 12.34: "12.3s", 123.4: "2m3s"} {
		if got := Seconds(seconds).String(); got != want {
			t.Errorf("%v gave %s, want %s", seconds, got, want)
		}
	}
}

func TestAMoveShowsItsPaceOnlyUntilItHasEnded(t *testing.T) {
	var m moves.Move
	m.ID = 7
	m.Request = move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "s4"}}}
	m.RateLimit = 100
	m.KeysTotal = 50
	m.KeysDone = 20
	m.KeysStored = 19
	m.KeysPerSecond = 10
	m.SecondsLeft = 3
	m.WarmupSeconds = 2

	m.State = move.Warming
	want := "Move 7 (add s4): warming at up to 100 keys a second, 20 of 50 keys at 10 a second, 3s left"
	if got := MoveLine(m); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}

	m.State = move.Done
	want = "Move 7 (add s4): done, 19 of 50 hot keys stored in 2s"
	if got := MoveLine(m); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestAnEmptyDeploymentNamesTheNextCommands(t *testing.T) {
	var out strings.Builder
	if err := Print(&out, hint.Admin, func(printf Printer) { Status(printf, inspect.Status{}) }); err != nil {
		t.Fatal(err)
	}
	for _, next := range []string{"start an invalidator", "`admin shard add ID HOST:PORT`", "`admin apply -f stoker.yaml`"} {
		if !strings.Contains(out.String(), next) {
			t.Errorf("%q is not in:\n%s", next, &out)
		}
	}
}
