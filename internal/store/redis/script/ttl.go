package script

import "time"

// Milliseconds returns a time to live as a script takes it. It is at least 1, so that no key is ever stored without an end.
func Milliseconds(ttl time.Duration) int64 { return max(1, ttl.Milliseconds()) }
