package shardconn

import (
	"errors"
	"slices"
	"testing"
)

// pages gives three pages, each with 400 keys that are wanted, one that is not, and one of Stoker's own.
func pages(cursor uint64) ([]string, uint64, error) {
	return append(slices.Repeat([]string{"wanted"}, 400), "other", "stoker:shard"), (cursor + 1) % 3, nil
}

func notOther(key string) bool { return key != "other" }

func TestAWalkVisitsFullBatchesAndThenTheRest(t *testing.T) {
	var sizes []int
	err := Walk(pages, notOther, func(batch []string) error {
		sizes = append(sizes, len(batch))
		return nil
	})
	if err != nil || !slices.Equal(sizes, []int{500, 500, 200}) {
		t.Errorf("the batches had %v keys (%v)", sizes, err)
	}
}

func TestAWalkEndsAtTheFirstError(t *testing.T) {
	visits := 0
	err := Walk(pages, notOther, func([]string) error {
		visits++
		return ErrFenced
	})
	if !errors.Is(err, ErrFenced) || visits != 1 {
		t.Errorf("it ended with %v after %d visits", err, visits)
	}
}

func TestAPrefixMatchesOnlyItself(t *testing.T) {
	if got := WithPrefix(`a*[b]?\`); got != `a\*\[b\]\?\\*` {
		t.Errorf("the pattern is %s", got)
	}
}
