package kafka

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
)

const (
	commitInterval   = time.Second
	coverageInterval = 2 * time.Second
	leaveTimeout     = 3 * time.Second
)

// Consume joins a group until ctx ends, and runs serve for each partition of t
// that it is given. serve must return when its context ends, and not before.
func (b *Bus) Consume(ctx context.Context, t Topic, group string, serve func(context.Context, *Partition)) error {
	// A group that joins before its topic exists is given nothing, and no error.
	if loop.Retry(ctx, b.log, "set up Kafka's topics", func(ctx context.Context) error {
		err := b.EnsureTopics(ctx)
		if err != nil {
			b.joined.Store(group, &err)
		}
		return err
	}) != nil {
		return nil
	}
	members, err := kafkago.NewConsumerGroup(kafkago.ConsumerGroupConfig{
		ID: b.name.Kafka(group), Brokers: b.brokers, Topics: []string{b.name.Kafka(string(t))},
		Dialer:      &kafkago.Dialer{ClientID: "stoker", Timeout: timeout, TLS: b.security.tls, SASLMechanism: b.security.sasl},
		StartOffset: kafkago.FirstOffset,
		// 6 s is the shortest session that a broker allows by default.
		SessionTimeout: 6 * time.Second, RebalanceTimeout: 6 * time.Second,
		HeartbeatInterval: 300 * time.Millisecond, JoinGroupBackoff: 300 * time.Millisecond,
	})
	if err != nil {
		return err
	}
	defer leave(members)

	backoff := loop.Backoff{Log: b.log, Task: "join group " + b.name.Kafka(group)}
	for ctx.Err() == nil {
		generation, err := members.Next(ctx)
		if b.joined.Store(group, &err); err != nil {
			backoff.Failed(ctx, err)
			continue
		}
		backoff.Succeeded()
		done := make(chan struct{})
		generation.Start(func(term context.Context) {
			defer close(done)
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			defer context.AfterFunc(term, cancel)()
			var watching sync.WaitGroup
			defer watching.Wait()
			watching.Go(func() {
				defer cancel()
				for loop.Sleep(ctx, coverageInterval) && !b.uncovered(ctx, t, generation.GroupID) {
				}
			})
			b.serveGeneration(ctx, t, generation, serve)
		})
		<-done
	}
	return nil
}

// uncovered reports whether the group has settled on other partitions than t has,
// as when t has grown or been recreated. kafka-go's own watcher misses a group that
// was given nothing, and has the broker recreate t with its defaults.
func (b *Bus) uncovered(ctx context.Context, t Topic, group string) bool {
	partitions, err := b.Partitions(ctx, t)
	if err != nil {
		return false
	}
	reply, err := b.client.DescribeGroups(ctx, &kafkago.DescribeGroupsRequest{GroupIDs: []string{group}})
	if err != nil || len(reply.Groups) != 1 || reply.Groups[0].GroupState != "Stable" {
		return false
	}
	for _, member := range reply.Groups[0].Members {
		for _, topic := range member.MemberAssignments.Topics {
			partitions -= len(topic.Partitions)
		}
	}
	return partitions != 0
}

// Joined returns nil once Consume is in the group, and otherwise why it is not.
func (b *Bus) Joined(group string) error {
	if err, tried := b.joined.Load(group); tried {
		return *err.(*error)
	}
	return errors.New("joining the consumer group")
}

// leave does not wait long: with the broker gone, Close sits out every time-out.
func leave(members *kafkago.ConsumerGroup) {
	left := make(chan struct{})
	go func() {
		defer close(left)
		_ = members.Close()
	}()
	loop.Wait(context.Background(), leaveTimeout, left)
}

func (b *Bus) serveGeneration(ctx context.Context, t Topic, generation *kafkago.Generation, serve func(context.Context, *Partition)) {
	var (
		wg         sync.WaitGroup
		progress   flight.Signal
		partitions []*Partition
	)
	name := b.name.Kafka(string(t))
	for _, a := range generation.Assignments[name] {
		p := newPartition(b, b.client, Place{name, a.ID}, a.Offset, &progress)
		p.lag = b.lag.WithLabelValues(generation.GroupID, name, strconv.Itoa(p.ID))
		partitions = append(partitions, p)
		wg.Go(func() {
			defer b.lag.DeleteLabelValues(generation.GroupID, name, strconv.Itoa(p.ID))
			serve(ctx, p)
		})
	}
	committed := map[int]int64{}
	commit := func() {
		offsets := map[int]int64{}
		for _, p := range partitions {
			if last, known := committed[p.ID]; p.done.Load() >= 0 && (!known || last != p.done.Load()) {
				offsets[p.ID] = p.done.Load()
			}
		}
		// A commit that fails costs only a replay, which is harmless.
		if len(offsets) > 0 && generation.CommitOffsets(map[string]map[int]int64{name: offsets}) == nil {
			for id, offset := range offsets {
				committed[id] = offset
			}
		}
	}
	for ctx.Err() == nil {
		moved := progress.Next()
		commit()
		if len(committed) == len(partitions) {
			moved = nil // only a first offset is urgent: a partition without one counts as having a gap
		}
		loop.Wait(ctx, commitInterval, moved)
	}
	wg.Wait()
	commit()
}
