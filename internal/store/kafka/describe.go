package kafka

import (
	"context"
	"errors"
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

// Describe reports on a topic, and does not create it. With an error, the report has what was found before.
func (b *Bus) Describe(ctx context.Context, topic Topic) (TopicReport, error) {
	report := TopicReport{Name: b.fullName(topic)}
	meta, err := b.client.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{report.Name}})
	if err != nil {
		return report, err
	}
	partitions := meta.Topics[0].Partitions
	if len(partitions) == 0 {
		return report, fmt.Errorf("there is no topic %s yet: run `admin apply`", report.Name)
	}
	report.Replicas = len(partitions[0].Replicas)

	reply, err := b.client.DescribeConfigs(ctx, &kafkago.DescribeConfigsRequest{
		Resources: []kafkago.DescribeConfigRequestResource{{
			ResourceType: kafkago.ResourceTypeTopic,
			ResourceName: report.Name,
			ConfigNames:  []string{"cleanup.policy", "min.insync.replicas"},
		}},
	})
	if err != nil {
		return report, err
	}
	for _, resource := range reply.Resources {
		for _, entry := range resource.ConfigEntries {
			if entry.ConfigName == "min.insync.replicas" {
				report.MinInSync, _ = strconv.Atoi(entry.ConfigValue)
			}
			if strings.Contains(entry.ConfigValue, "compact") {
				report.Compacted = true
			}
		}
		err = resource.Error
	}
	return report, err
}

// Members returns the size of one of the deployment's groups.
func (b *Bus) Members(ctx context.Context, group string) (int, error) {
	members, err := b.members(ctx, group)
	return len(members), err
}

// MembersOfFirstRelease returns the hosts of those members of a group that have joined with no joinNote.
func (b *Bus) MembersOfFirstRelease(ctx context.Context, group string) (hosts []string, _ error) {
	members, err := b.members(ctx, group)
	for _, member := range members {
		// While a group rebalances, the broker gives no metadata at all.
		if len(member.MemberMetadata.Topics) == 0 {
			return nil, errors.New("the group is rebalancing: try again in a few seconds")
		}
		if len(member.MemberMetadata.UserData) == 0 {
			hosts = append(hosts, strings.TrimPrefix(member.ClientHost, "/"))
		}
	}
	return hosts, err
}

func (b *Bus) members(ctx context.Context, group string) (members []kafkago.DescribeGroupsResponseMember, _ error) {
	reply, err := b.client.DescribeGroups(ctx, &kafkago.DescribeGroupsRequest{GroupIDs: []string{b.name.Kafka(group)}})
	if err != nil {
		return nil, err
	}
	for _, described := range reply.Groups {
		members = append(members, described.Members...)
	}
	return members, nil
}
