package leases

import (
	"time"
	"unsafe"

	"github.com/stokercache/stoker/internal/core/keystate"
)

// copiedBytes is the size below which a value is copied out of its reply.
const copiedBytes = 64

// valueEntries reads the reply to MGET, in which a lease or an absence looks like a missing key.
func valueEntries(reply []any) []keystate.Entry {
	entries := make([]keystate.Entry, len(reply))
	for i, value := range reply {
		if text, ok := value.(string); ok {
			entries[i] = keystate.Entry{State: keystate.Found, Value: bytesOf(text)}
		}
	}
	return entries
}

// stateEntries reads the reply of the scripts read and lease, which has three items for each key.
func stateEntries(reply []any) []keystate.Entry {
	entries := make([]keystate.Entry, len(reply)/3)
	for i := range entries {
		state, _ := reply[3*i].(int64)
		text, _ := reply[3*i+1].(string)
		millis, _ := reply[3*i+2].(int64) // negative if the key is missing or has no end

		entry := &entries[i]
		entry.State = keystate.State(state)
		entry.TTL = time.Duration(max(millis, 0)) * time.Millisecond
		if entry.State == keystate.Found {
			entry.Value = bytesOf(text)
		} else {
			entry.Token = keystate.Token(text)
		}
	}
	return entries
}

// bytesOf spares a copy of a big value. That is safe, since go-redis reads each string of a reply into memory of its own.
func bytesOf(text string) []byte {
	if len(text) < copiedBytes {
		return []byte(text)
	}
	return unsafe.Slice(unsafe.StringData(text), len(text))
}
