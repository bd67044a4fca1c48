package test

import (
	"log/slog"
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

// A stale read would need an invalidator to fetch a barrier apart from the keys next to it, and no
// gate can cut a fetch. So this test reads the order in Kafka, which is all that invalidators go by.
func TestEveryPartitionHasEachBarrierBehindTheCommitsBeforeIt(t *testing.T) {
	const commits = 8
	r, _ := start(t, kvTable, kvFamilies)
	client := r.Client()

	// A row and a note in one transaction put keys and a barrier into one batch.
	for range commits {
		r.commit(`UPDATE kv SET value = value || '+' WHERE id = 1;
			SELECT pg_logical_emit_message(true, '`+r.Env.Name.Postgres()+`', '{"format":1}')`, client)
	}

	r.awaitTier("journal")
	var everyBarrier [][]uint64
	var lastCommit uint64
	keys := 0
	for partition, messages := range r.invalidationsByPartition() {
		var barriers []uint64
		for _, message := range messages {
			switch message.Kind {
			case events.KindMarker:
				barriers = append(barriers, message.LSN)
			case events.KindKeys:
				keys += len(message.Keys)
				lastCommit = max(lastCommit, message.LSN)
				if len(barriers) > 0 && slices.Max(barriers) >= message.LSN {
					t.Fatalf("in partition %d, the barrier at %d has overtaken %q, committed at %d",
						partition, slices.Max(barriers), message.Keys, message.LSN)
				}
			}
		}
		everyBarrier = append(everyBarrier, barriers)
	}
	if keys != 3*commits {
		t.Fatalf("Kafka has %d keys, want one of each family for each commit", keys)
	}

	// Heartbeats go on while the partitions are read, so only the barriers up to the last commit's are compared.
	upToLastCommit := func(barriers []uint64) []uint64 {
		return barriers[:slices.IndexFunc(barriers, func(lsn uint64) bool { return lsn >= lastCommit })+1]
	}
	want := upToLastCommit(everyBarrier[0])
	for partition, barriers := range everyBarrier {
		if got := upToLastCommit(barriers); len(got) < commits || !slices.Equal(got, want) {
			t.Errorf("partition %d has the barriers %v, and partition 0 has %v", partition, got, want)
		}
	}
}

// invalidationsByPartition returns all that the topic of invalidations has, oldest first.
func (r rig) invalidationsByPartition() [][]events.Invalidation {
	r.T.Helper()
	bus, err := kafka.New(r.Env, slog.New(slog.DiscardHandler), prometheus.NewRegistry())
	r.Check(err)
	defer bus.Close()
	count, err := bus.Partitions(r.Ctx(), kafka.Invalidations)
	r.Check(err)

	partitions := make([][]events.Invalidation, count)
	for partition := range partitions {
		r.Check(bus.Forward(r.Ctx(), kafka.Invalidations, partition, 0, func(records []kafka.Record) error {
			for _, record := range records {
				message, err := events.DecodeInvalidation(record.Value)
				if err != nil {
					return err
				}
				partitions[partition] = append(partitions[partition], message)
			}
			return nil
		}))
	}
	return partitions
}
