package local

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/segmentio/kafka-go"
)

// KafkaClusterID is the id of every private cluster.
const KafkaClusterID = "c3Rva2VyLXRlc3QtY2x1cw"

// KafkaSettings returns the settings of a private cluster of n brokers, besides addresses and folders.
func KafkaSettings(n int) []string {
	replicas := "1"
	if n >= 3 {
		replicas = "3"
	}
	return []string{
		"process.roles=broker,controller", "controller.listener.names=CONTROLLER",
		"offsets.topic.replication.factor=" + replicas,
		"offsets.topic.num.partitions=2", "group.initial.rebalance.delay.ms=0", "log.index.size.max.bytes=262144",
		"broker.heartbeat.interval.ms=500", "broker.session.timeout.ms=4000",
	}
}

// KafkaReady returns a check that the broker at addr coordinates groups.
func KafkaReady(addr string) func(context.Context) error {
	return func(ctx context.Context) error {
		transport := &kafka.Transport{}
		defer transport.CloseIdleConnections()
		client := kafka.Client{Addr: kafka.TCP(addr), Transport: transport}
		reply, err := client.FindCoordinator(ctx, &kafka.FindCoordinatorRequest{Key: "ready"})
		if err != nil {
			return err
		}
		return reply.Error
	}
}

// StartKafka starts n Apache Kafka brokers in KRaft mode, from a folder of jars.
// more are further settings. The first adds to the listeners if it begins with a comma.
func StartKafka(ctx context.Context, jars string, n int, more ...string) ([]*Server, error) {
	var voters []string
	for i := range n {
		addr, err := FreeAddr()
		if err != nil {
			return nil, err
		}
		voters = append(voters, strconv.Itoa(i)+"@"+addr)
	}
	return StartTogether(n, func(i int) (*Server, error) {
		return Launch(ctx, "kafka", func(p *Process, addr string) error {
			id, controller, _ := strings.Cut(voters[i], "@")
			settings := append(KafkaSettings(n), "node.id="+id, "log.dirs=data",
				"controller.quorum.voters="+strings.Join(voters, ","),
				"listeners=PLAINTEXT://"+addr+",CONTROLLER://"+controller)
			lines := strings.Join(append(settings, more...), "\n")
			if err := p.Write("server.properties", strings.ReplaceAll(lines, "\n,", ",")); err != nil {
				return err
			}

			p.Path = "java"
			p.Args = append(javaArgs(jars), "kafka.Kafka", "server.properties")
			p.Ready = KafkaReady(addr)
			format := []string{"kafka.tools.StorageTool", "format", "-t", KafkaClusterID, "-c", "server.properties"}
			return p.Prepare("java", slices.Concat(javaArgs(jars), format)...)
		})
	})
}

// StartTogether starts n servers at once, since none is ready without a quorum. It starts all or none.
func StartTogether(n int, start func(i int) (*Server, error)) ([]*Server, error) {
	servers := make([]*Server, n)
	errs := make([]error, n)
	var starting sync.WaitGroup
	for i := range n {
		starting.Go(func() { servers[i], errs[i] = start(i) })
	}
	starting.Wait()
	err := errors.Join(errs...)
	if err == nil {
		return servers, nil
	}

	for _, s := range servers {
		if s != nil {
			err = errors.Join(err, s.Close())
		}
	}
	return servers, err
}
