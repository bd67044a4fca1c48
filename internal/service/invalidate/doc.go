// Package invalidate applies the messages on topic cache-invalidations to the shards, which pass
// them on to every L1. Read lane.go first.
//
// # One invalidation
//
// An application updates row 7 and then calls Sync. Capture writes a message with the key event:7
// to one partition of the topic, and then a barrier to every partition. From there:
//
//  1. Run (topic.go) has joined the consumer group, and runs a lane for each partition that it is
//     given. The lane's source fetches the messages, and decodes them into a batch of work.
//  2. The lane (lane.go) hands the batch's keys to the Applier (applier.go). That clears event:7 on
//     the shards that hold it, and then makes sure that the ring has not changed meanwhile.
//  3. The lane reports the outcome to its ledger (internal/core/watermark/ledger). The ledger answers
//     with what may now happen: which offset to commit, and which shards to tell of the barrier.
//  4. The announcer (announcer.go) takes the barrier to those shards. Once a shard has it from every
//     partition, it announces a new watermark. Sync returns when every shard has done so.
//
// # When a shard fails
//
// If a holder of event:7 does not answer in step 2, the ledger sets the key aside, and the lane goes
// on with the next batch. Its second goroutine retries what is set aside. Until that succeeds, the
// offset stays where it is, and the key's holders are told of no barrier. Other shards still are.
// Flushes are slow, so they are always set aside. internal/core/invalidation decides what is left
// after each try.
//
// # Later clears
//
// Repeat (repeat.go) runs the same lanes under another consumer group, to clear some keys a second
// time. Package purge does the CDN.
package invalidate
