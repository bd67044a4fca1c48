package leases

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

func TestTheSizeOfAMergedReadFollowsItsReplies(t *testing.T) {
	queue := newReadQueues(nil, 0).ofKeys[valuesOnly]
	for i, step := range []struct {
		keys, bytes int
		err         error
		room        int
	}{
		{keys: 1, bytes: 10, room: 16}, // lone reads prove nothing
		{keys: 1, bytes: 10, room: 16},
		{keys: 16, bytes: 10, room: 32},
		{keys: 32, bytes: 10, room: 64},
		{keys: 1, bytes: 10, room: 64},
		{keys: 200, bytes: 10, room: 256},
		{keys: 1, bytes: 1 << 20, room: 16},
		{keys: 200, bytes: 10, room: 256},
		{keys: 100, bytes: 16<<10 - 1, room: 64},
		{keys: 64, err: shardconn.ErrUnavailable, room: 16},
	} {
		entries := slices.Repeat([]keystate.Entry{{Value: make([]byte, step.bytes)}}, step.keys)
		queue.account(&mergedRead{keys: make([]string, step.keys), entries: entries, err: step.err})
		if queue.room != step.room {
			t.Fatalf("after step %d there is room for %d keys, want %d", i, queue.room, step.room)
		}
	}
}
