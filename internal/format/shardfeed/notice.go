// Package shardfeed reads the messages that a shard publishes on its feed. The Lua scripts
// write them, in announce of store/redis/script/lua/prelude.lua.
//
// A message is fields with NUL between them: the format, which is 1, the kind, the shard's
// fence, and then what the kind calls for.
//
//	epoch      an empty field: the fence has risen
//	keys       the keys that were cleared
//	flush      the family that was flushed
//	flushing   the family whose flush is announced next, and whose old values are still there
//	scrubbed   the family whose old values have gone since
//	watermark  the shard's new watermark, encoded
//	untrusted  an empty field: the shard must not be read
package shardfeed

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/watermark"
)

// Notice is one message from a shard.
type Notice struct {
	Epoch     int64    // the highest that the shard has seen
	Keys      []string // were cleared
	Flushed   string   // the family that was flushed, if any
	Flushing  string   // the family whose reads must be checked from now on
	Scrubbed  string
	Watermark watermark.Watermark // zero unless it has moved
	Untrusted bool                // nothing more that the shard says can be relied on
}

// Parse reads a message. One that it does not know is an error, since it may have told of a clear.
func Parse(text string) (Notice, error) {
	fields := strings.Split(text, "\x00")
	if len(fields) < 4 || fields[0] != "1" {
		return Notice{}, unreadable(text)
	}
	kind := fields[1]
	rest := fields[3:]
	epoch, err := strconv.ParseInt(fields[2], 10, 64)

	notice := Notice{Epoch: epoch}
	readable := err == nil
	switch kind {
	case "untrusted":
		notice.Untrusted = true
		return notice, nil
	case "epoch":
	case "keys":
		notice.Keys = rest
	case "flush":
		notice.Flushed = rest[0]
	case "flushing":
		notice.Flushing = rest[0]
	case "scrubbed":
		notice.Scrubbed = rest[0]
	case "watermark":
		notice.Watermark, readable = watermark.Decode(rest[0])
	default:
		readable = false
	}
	if !readable {
		return Notice{}, unreadable(text)
	}
	return notice, nil
}

func unreadable(text string) error {
	return fmt.Errorf("the feed carried a message that this release cannot read: %.40q", text)
}
