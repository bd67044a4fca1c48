// Package warm fills keys before a reader asks for them. It takes leases as a reader does, so it
// never stores a stale value, but its leases yield to a reader's.
//
// Read prefill.go first. The warm-up workers call Prefill for their batches. The leader calls it through
// a Carrier, which copies the rest of a move's keys, and a Keeper, which serves keep_warm.
package warm
