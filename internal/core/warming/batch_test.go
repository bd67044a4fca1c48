package warming

import "testing"

func TestAKeyThatTwoTriesHaveStoredCountsOnce(t *testing.T) {
	for earlier, want := range map[int]int{0: 9, 5: 14, 22: 27} {
		tally := Tally{Stored: 9, Failed: 1}
		tally.AddEarlier(earlier, 28)
		if tally.Stored != want || tally.Skipped(28) < 0 {
			t.Errorf("after %d: got %+v, want %d stored", earlier, tally, want)
		}
	}
}
