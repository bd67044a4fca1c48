// Package uptime is a monotonic clock whose times are plain durations. Such a time fits in an
// atomic integer, and reading it is cheaper than time.Now.
package uptime

import "time"

var started = time.Now()

// Now returns how long this process has been running.
func Now() time.Duration { return time.Since(started) }
