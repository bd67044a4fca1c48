package invalidation

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
)

func TestKeysBecomeAFlushThatOnlyTheirHoldersOwe(t *testing.T) {
	state := newState(t)
	for _, c := range []struct {
		work Work
		want string
	}{
		{Work{Keys: []string{keyOn(state, steady), "gone:1"}}, "[event backlog [steady]]"},
		{Work{Keys: []string{keyOn(state, source)}}, "[event backlog [old new]]"},
		{Flushing(truncated), "[event truncate [new old steady]]"},
	} {
		var got []string
		for _, debt := range c.work.Debts(state) {
			got = append(got, fmt.Sprint(debt.Family, " ", debt.Reason, " ", debt.Shards))
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%v owes %v, want %s", c.work, got, c.want)
		}
	}
}

func TestADebtOfAnotherEpochIsOwedByEveryShard(t *testing.T) {
	layout := newState(t).Layout
	for _, c := range []struct {
		debt Debt
		want []topology.Node
	}{
		{Debt{Flush: truncated, Shards: []string{"steady"}, Epoch: layout.Epoch}, []topology.Node{steady}},
		{Debt{Flush: truncated, Shards: []string{"steady"}, Epoch: layout.Epoch + 1}, layout.Nodes()},
		{OwedByAll([]Flush{truncated})[0], layout.Nodes()},
	} {
		if got := Paying([]Debt{c.debt}, layout).Flushes[0].OwedBy(layout); !slices.Equal(got, c.want) {
			t.Errorf("%+v is paid on %v, want %v", c.debt, got, c.want)
		}
	}
}

func TestAFlushSurvivesItsMessage(t *testing.T) {
	message := truncated.Message()
	message.CommitTime = 7
	if work := WorkIn(message); !work.Owes(truncated) || work.Oldest.UnixMilli() != 7 {
		t.Errorf("got %+v", work)
	}
}

func TestADebtStaysWithItsShardUntilAMoveBegins(t *testing.T) {
	table := newState(t).Source
	stable := func(epoch, since int64) *topology.Layout {
		return &topology.Layout{Phase: topology.Stable, Source: table, Target: table, Epoch: epoch, StableSince: since}
	}
	debts := []Debt{{Flush: truncated, Shards: []string{"steady"}, Epoch: 5}}
	inMemory := Paying(debts, stable(5, 1)).Flushes[0]

	for layout, want := range map[*topology.Layout]int{stable(9, 1): 1, stable(9, 6): 1, stable(9, 7): 2, stable(9, 0): 2, stable(4, 1): 2} {
		stored := Paying(debts, layout).Flushes[0]
		if len(stored.OwedBy(layout)) != want || len(inMemory.OwedBy(layout)) != want {
			t.Errorf("at epoch %d, stable since %d, %v and %v owe; want %d shards",
				layout.Epoch, layout.StableSince, stored.OwedBy(layout), inMemory.OwedBy(layout), want)
		}
	}
}
