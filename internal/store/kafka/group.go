package kafka

import (
	"context"
	"errors"
	"maps"
	"strconv"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
)

// The consumer groups that more than one service knows of, without the deployment's name.
const (
	InvalidatorGroup = "stoker-invalidator" // of the invalidators
	WorkerGroup      = "stoker-warmup"      // of the warm-up workers
)

const (
	commitInterval   = time.Second
	coverageInterval = 2 * time.Second
	leaveTimeout     = 3 * time.Second
	// sessionTimeout is the shortest that a broker allows by default.
	sessionTimeout = 6 * time.Second
)

// Consume joins a group until ctx ends, and runs serve for each partition of the topic that it is given.
// The context of serve ends when the group rebalances. serve must return then, and not before.
func (b *Bus) Consume(ctx context.Context, topic Topic, group string, serve func(context.Context, *Partition)) error {
	// A group that joins before its topic exists is given nothing, and no error.
	if !b.awaitTopics(ctx, group) {
		return nil
	}
	membership, err := kafkago.NewConsumerGroup(b.groupConfig(topic, group))
	if err != nil {
		return err
	}
	defer leave(membership)

	backoff := loop.Backoff{Log: b.log, Task: "join group " + b.name.Kafka(group)}
	for ctx.Err() == nil {
		generation, err := membership.Next(ctx)
		b.joined.Store(group, &err)
		if err != nil {
			backoff.Failed(ctx, err)
			continue
		}
		backoff.Succeeded()
		b.runGeneration(ctx, topic, generation, serve)
	}
	return nil
}

// awaitTopics reports false if ctx ends before the topics exist. Meanwhile, Joined says what is wrong.
func (b *Bus) awaitTopics(ctx context.Context, group string) bool {
	err := loop.Retry(ctx, b.log, "set up Kafka's topics", func(ctx context.Context) error {
		err := b.EnsureTopics(ctx)
		if err != nil {
			b.joined.Store(group, &err)
		}
		return err
	})
	return err == nil
}

func (b *Bus) groupConfig(topic Topic, group string) kafkago.ConsumerGroupConfig {
	return kafkago.ConsumerGroupConfig{
		ID:             b.name.Kafka(group),
		Brokers:        b.brokers,
		Topics:         []string{b.fullName(topic)},
		Dialer:         &kafkago.Dialer{ClientID: "stoker", Timeout: timeout, TLS: b.security.tls, SASLMechanism: b.security.sasl},
		GroupBalancers: []kafkago.GroupBalancer{notingBalancer{}},
		// This is negative, which is how a Partition knows that the group has no offset.
		StartOffset:       kafkago.FirstOffset,
		SessionTimeout:    sessionTimeout,
		RebalanceTimeout:  sessionTimeout,
		HeartbeatInterval: 300 * time.Millisecond,
		JoinGroupBackoff:  300 * time.Millisecond,
	}
}

// joinNote is what a member says of itself when it joins. The first release says nothing.
const joinNote = "format 2"

// notingBalancer is the balancer that the first release prefers, with a joinNote.
type notingBalancer struct{ kafkago.RangeGroupBalancer }

func (notingBalancer) UserData() ([]byte, error) { return []byte(joinNote), nil }

// Joined returns nil once Consume is in the group, and otherwise why it is not.
func (b *Bus) Joined(group string) error {
	if err, tried := b.joined.Load(group); tried {
		return *err.(*error)
	}
	return errors.New("joining the consumer group")
}

// leave does not wait long: with the broker gone, Close sits out every time-out.
func leave(membership *kafkago.ConsumerGroup) {
	left := make(chan struct{})
	go func() {
		defer close(left)
		_ = membership.Close()
	}()
	loop.Wait(context.Background(), leaveTimeout, left)
}

// runGeneration serves one generation, which is the time between two rebalances of a group.
// It ends the generation itself if that leaves some partition without a reader.
func (b *Bus) runGeneration(
	ctx context.Context, topic Topic, generation *kafkago.Generation, serve func(context.Context, *Partition),
) {
	done := make(chan struct{})
	generation.Start(func(untilRebalance context.Context) {
		defer close(done)
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stopFollowing := context.AfterFunc(untilRebalance, cancel)
		defer stopFollowing()

		var watching sync.WaitGroup
		defer watching.Wait()
		watching.Go(func() {
			defer cancel()
			b.awaitUncovered(ctx, topic, generation.GroupID)
		})
		b.servePartitions(ctx, topic, generation, serve)
	})
	<-done
}

// awaitUncovered returns once the group no longer covers the topic, or ctx has ended.
func (b *Bus) awaitUncovered(ctx context.Context, topic Topic, groupID string) {
	for loop.Sleep(ctx, coverageInterval) {
		if b.uncovered(ctx, topic, groupID) {
			return
		}
	}
}

// uncovered reports whether the group has settled on other partitions than the topic has, as when
// the topic has grown or been recreated. kafka-go's own watcher misses a group that was given
// nothing, and has the broker recreate the topic with its defaults.
func (b *Bus) uncovered(ctx context.Context, topic Topic, groupID string) bool {
	partitions, err := b.Partitions(ctx, topic)
	if err != nil {
		return false
	}
	reply, err := b.client.DescribeGroups(ctx, &kafkago.DescribeGroupsRequest{GroupIDs: []string{groupID}})
	if err != nil || len(reply.Groups) != 1 || reply.Groups[0].GroupState != "Stable" {
		return false
	}

	assigned := 0
	for _, member := range reply.Groups[0].Members {
		for _, assignment := range member.MemberAssignments.Topics {
			assigned += len(assignment.Partitions)
		}
	}
	return assigned != partitions
}

// servePartitions runs serve for this member's partitions and commits their offsets, until ctx ends.
func (b *Bus) servePartitions(
	ctx context.Context, topic Topic, generation *kafkago.Generation, serve func(context.Context, *Partition),
) {
	var (
		serving  sync.WaitGroup
		progress flight.Signal
	)
	name := b.fullName(topic)
	offsets := committer{generation: generation, topic: name, committed: map[int]int64{}}
	for _, assignment := range generation.Assignments[name] {
		labels := []string{generation.GroupID, name, strconv.Itoa(assignment.ID)}
		partition := newPartition(b, b.client, Place{Topic: name, Partition: assignment.ID}, assignment.Offset, &progress)
		partition.lag = b.lag.WithLabelValues(labels...)
		offsets.partitions = append(offsets.partitions, partition)
		serving.Go(func() {
			defer b.lag.DeleteLabelValues(labels...)
			serve(ctx, partition)
		})
	}

	for ctx.Err() == nil {
		moved := progress.Next()
		offsets.commit()
		// Only a first offset is urgent: a partition without one counts as having a gap.
		if offsets.allHaveOne() {
			moved = nil
		}
		loop.Wait(ctx, commitInterval, moved)
	}
	serving.Wait()
	offsets.commit()
}

// committer tells the group how far the partitions of one generation are done.
type committer struct {
	generation *kafkago.Generation
	topic      string
	partitions []*Partition
	committed  map[int]int64 // by the partition's id
}

// commit sends the offsets that have changed. If it fails, that costs only a replay, which is harmless.
func (c *committer) commit() {
	changed := map[int]int64{}
	for _, partition := range c.partitions {
		done := partition.done.Load()
		last, known := c.committed[partition.ID]
		if done >= 0 && (!known || last != done) {
			changed[partition.ID] = done
		}
	}
	if len(changed) == 0 {
		return
	}
	if err := c.generation.CommitOffsets(map[string]map[int]int64{c.topic: changed}); err == nil {
		maps.Copy(c.committed, changed)
	}
}

// allHaveOne reports whether an offset has been committed for every partition.
func (c *committer) allHaveOne() bool { return len(c.committed) == len(c.partitions) }
