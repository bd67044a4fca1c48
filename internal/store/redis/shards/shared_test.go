package shards

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/keystate"
)

func TestTheSizeOfASharedReadFollowsItsReplies(t *testing.T) {
	r := newReads(nil, valuesOnly, 0)
	for i, step := range []struct {
		keys, bytes int
		err         error
		want        int
	}{
		{1, 10, nil, 16}, {1, 10, nil, 16}, // lone reads prove nothing
		{16, 10, nil, 32}, {32, 10, nil, 64}, {1, 10, nil, 64}, {200, 10, nil, 256},
		{1, 1 << 20, nil, 16}, {200, 10, nil, 256}, {100, 16<<10 - 1, nil, 64}, {64, 0, ErrUnavailable, 16},
	} {
		r.account(&sharedRead{keys: make([]string, step.keys), entries: slices.Repeat([]keystate.Entry{{Value: make([]byte, step.bytes)}}, step.keys), err: step.err})
		if r.size != step.want {
			t.Fatalf("after step %d the size is %d, want %d", i, r.size, step.want)
		}
	}
}
