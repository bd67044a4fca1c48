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
