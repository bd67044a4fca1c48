package wal

// SlotGap reports whether the slot has passed over WAL that never reached Kafka. confirmed is the slot's
// position, and recorded is capture's own record of it. Capture records a position before it acknowledges
// it, so a slot that is ahead of the record was moved, or made anew, by something else.
//
// Rule slot-gap: a slot that has passed over WAL flushes every family. Without it: capture stops; a row
// changes; the slot is dropped and made again; capture resumes after the change; the key keeps its old value.
func SlotGap(confirmed, recorded uint64) bool {
	return confirmed > recorded
}
