package process

import "runtime"

// ballastBytes is about how much more memory a process takes for it.
const ballastBytes = 24 << 20

// SpareCollections is for programs that pass much data through a small heap, which Go would
// collect hundreds of times a second. The ballast counts as live and is never touched.
func SpareCollections() (undo func()) {
	ballast := make([]byte, ballastBytes)
	return func() { runtime.KeepAlive(ballast) }
}
