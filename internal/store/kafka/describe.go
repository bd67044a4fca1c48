package kafka

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	kafkago "github.com/segmentio/kafka-go"
)

// TopicReport is how a topic is set up.
type TopicReport struct {
	Name                string
	Replicas, MinInSync int
	Compacted           bool
}

// Describe reports on t, and does not create it.
func (b *Bus) Describe(ctx context.Context, t Topic) (TopicReport, error) {
	r := TopicReport{Name: b.name.Kafka(string(t))}
	meta, err := b.client.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{r.Name}})
	if err != nil {
		return r, err
	}
	if len(meta.Topics[0].Partitions) == 0 {
		return r, fmt.Errorf("there is no topic %s yet: run `admin apply`", r.Name)
	}
	r.Replicas = len(meta.Topics[0].Partitions[0].Replicas)
	reply, err := b.client.DescribeConfigs(ctx, &kafkago.DescribeConfigsRequest{Resources: []kafkago.DescribeConfigRequestResource{
		{ResourceType: kafkago.ResourceTypeTopic, ResourceName: r.Name, ConfigNames: []string{"cleanup.policy", "min.insync.replicas"}},
	}})
	if err != nil {
		return r, err
	}
	for _, resource := range reply.Resources {
		for _, entry := range resource.ConfigEntries {
			if entry.ConfigName == "min.insync.replicas" {
				r.MinInSync, _ = strconv.Atoi(entry.ConfigValue)
			}
			r.Compacted = r.Compacted || strings.Contains(entry.ConfigValue, "compact")
		}
		err = resource.Error
	}
	return r, err
}

// Members returns the size of one of the deployment's groups.
func (b *Bus) Members(ctx context.Context, group string) (n int, _ error) {
	reply, err := b.client.DescribeGroups(ctx, &kafkago.DescribeGroupsRequest{GroupIDs: []string{b.name.Kafka(group)}})
	if err != nil {
		return 0, err
	}
	for _, g := range reply.Groups {
		n += len(g.Members)
	}
	return n, nil
}
