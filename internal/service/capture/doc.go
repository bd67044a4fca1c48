// Package capture turns changes to rows into invalidations. Several
// processes may run it. One of them captures, and the others stand by.
//
// A commit passes through five steps:
//
//  1. Stream. slot.go opens the replication slot, with package replication.
//  2. Decode. pgoutput.go reads the commit's rows, and picks out the columns that rules need.
//  3. Collect. pipeline/collector.go puts the key, lookup or flush of each row into a batch.
//  4. Wait until visible. pipeline/sender.go takes the batch, and waits until other connections see the commit.
//  5. Send. It makes the batch's lookups, and gives it to the outlet, which leads to the shards or to Kafka.
//
// Only when the outlet has settled the commit does slot.go record its position and acknowledge it. After a
// failure, the next session therefore reads again whatever may have been lost.
//
// Sync and heartbeats write notes to the WAL. A note takes the same steps, and becomes a barrier
// behind the commits before it.
//
// With Debezium, debezium.go and topics.go take the place of the first step, and envelopes.go of the second.
// capture.go chooses the source. The decisions are in core/change, core/wal and watermark.Horizon.
package capture
