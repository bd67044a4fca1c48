// Package jobs stores warm-ups in Postgres, where all workers share them.
//
// A job waits until one worker has listed its keys, hottest first, in chunks. Workers then claim the keys
// batch by batch, each in a turn that it books on the throttle. A claim expires, so the batch of a worker
// that died goes to another.
//
// Read jobs.go first, then listing.go, claim.go and throttle.go.
package jobs
