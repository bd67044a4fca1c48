package watermark

import "time"

// Watermark says that every commit up to LSN, made at Time by Postgres's clock,
// has been cleared from a shard under the ring of Epoch or a later one.
type Watermark struct {
	Epoch int64
	LSN   uint64
	Time  time.Time
}

// Barrier is a marker in one of the Kafka partitions of invalidations.
type Barrier struct {
	Partition, Partitions int
	Offset                int64
	LSN                   uint64
	Committed             time.Time
}
