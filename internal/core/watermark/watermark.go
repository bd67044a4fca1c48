package watermark

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Watermark says that every commit up to LSN, made at Time by Postgres's clock,
// has been cleared from a shard under the ring of Epoch or a later one.
type Watermark struct {
	Epoch int64
	LSN   uint64
	Time  time.Time
}

// Barrier is a message in one of the Kafka partitions of invalidations. It lies behind
// the invalidations of every commit up to LSN that went to that partition.
type Barrier struct {
	Partition, Partitions int
	Offset                int64
	LSN                   uint64
	Committed             time.Time

	// Direct is set for a barrier that comes straight from capture. It lies behind all
	// invalidations, and has a Bookmark in the place of a partition and an offset.
	Direct   bool
	Bookmark Bookmark
}

// Bookmark is an offset in each partition of the journal, with spaces between, or is empty if none is known.
// Whatever a shard is cleared of after a barrier is in the journal from that barrier's Bookmark on, or will be.
type Bookmark string

// BookmarkAt returns the Bookmark with the offsets of all partitions.
func BookmarkAt(offsets []int64) Bookmark {
	var texts []string
	for _, offset := range offsets {
		texts = append(texts, strconv.FormatInt(offset, 10))
	}
	return Bookmark(strings.Join(texts, " "))
}

// encodedDigits is the width of each of the three numbers of an encoded watermark.
const encodedDigits = 20

// Encode returns w as a shard stores and announces it: the epoch, the LSN and the time in Unix
// milliseconds. Each has a fixed width, so that Lua, whose numbers cannot hold an LSN, can compare them as text.
func (w Watermark) Encode() string {
	return fmt.Sprintf("%020d%020d%020d", w.Epoch, w.LSN, w.Time.UnixMilli())
}

// Decode is the reverse of Encode. It reports whether text is well formed.
func Decode(text string) (Watermark, bool) {
	if len(text) != 3*encodedDigits {
		return Watermark{}, false
	}
	epoch, epochErr := strconv.ParseInt(text[:encodedDigits], 10, 64)
	lsn, lsnErr := strconv.ParseUint(text[encodedDigits:2*encodedDigits], 10, 64)
	millis, timeErr := strconv.ParseInt(text[2*encodedDigits:], 10, 64)

	wellFormed := errors.Join(epochErr, lsnErr, timeErr) == nil
	return Watermark{Epoch: epoch, LSN: lsn, Time: time.UnixMilli(millis)}, wellFormed
}
