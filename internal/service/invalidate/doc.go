// Package invalidate applies invalidations to the shards, which pass them on to every L1. Read lane.go first.
//
// # One invalidation
//
// An application updates row 7 and then calls Sync. Capture sends the key event:7, and then a barrier. From there:
//
//  1. A lane takes them from its source, as a batch of work. The source is capture in this process (direct.go),
//     or a partition in Kafka (topic.go), each of which has a lane of its own.
//  2. The lane (lane.go) hands the batch's keys to the Applier (applier.go). That clears event:7 on
//     the shards that hold it, and then makes sure that the ring has not changed meanwhile.
//  3. The lane reports the outcome to its ledger (internal/core/watermark/ledger). The ledger answers
//     with what may now happen: how far the source is done, and which shards to tell of the barrier.
//  4. The announcer (announcer.go) takes the barrier to those shards. Once a shard has it, directly or from
//     every partition, it announces a new watermark. Sync returns when every shard has done so.
//
// # When a shard fails
//
// If a holder of event:7 does not answer in step 2, the ledger sets the key aside, and the lane goes
// on with the next batch. Its second goroutine retries what is set aside. Until that succeeds, the
// source is not done, and the key's holders are told of no barrier. Other shards still are.
// Flushes are slow, so they are always set aside. internal/core/invalidation decides what is left
// after each try.
//
// # Later clears
//
// repeat.go runs the same lanes after a delay, to clear some keys a second time. Package purge does the CDN.
package invalidate
