package containers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/moby/moby/client"
	"github.com/testcontainers/testcontainers-go"
	tcnetwork "github.com/testcontainers/testcontainers-go/network"

	"github.com/stokercache/stoker/internal/dev/local"
)

// The same images as deploy/compose has.
var (
	postgresImage = cmp.Or(os.Getenv("STOKER_POSTGRES_IMAGE"), "postgres:15.14")
	redisImage    = cmp.Or(os.Getenv("STOKER_REDIS_IMAGE"), "redis:7.4.6")
	kafkaImage    = cmp.Or(os.Getenv("STOKER_KAFKA_IMAGE"), "apache/kafka:4.1.1")
)

// Engine starts servers on a Docker engine.
type Engine struct {
	docker client.APIClient
	atExit func(undo func() error)
}

// Find returns the engine if one answers, and has or can pull the images.
// What must be undone after the last test is handed to atExit.
func Find(atExit func(undo func() error)) (_ *Engine, err error) {
	defer func() {
		if p := recover(); p != nil { // testcontainers panics when it finds no socket
			err = fmt.Errorf("%v", p)
		}
	}()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	engine, err := testcontainers.NewDockerProvider()
	if err != nil {
		return nil, err
	}
	if _, err := engine.Client().Ping(ctx, client.PingOptions{}); err != nil {
		return nil, err
	}
	for _, image := range []string{postgresImage, redisImage, kafkaImage} {
		if _, err := engine.Client().ImageInspect(ctx, image); err == nil {
			continue
		}
		pull, err := engine.Client().ImagePull(ctx, image, client.ImagePullOptions{})
		if err == nil {
			err = pull.Wait(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("pull %s: %w", image, err)
		}
	}
	atExit(engine.Close)
	return &Engine{docker: engine.Client(), atExit: atExit}, nil
}

func (c *Engine) Postgres(ctx context.Context, settings ...string) (*local.Server, error) {
	command := []string{"postgres"}
	for _, s := range slices.Concat(local.PostgresSettings, settings) {
		command = append(command, "-c", s)
	}
	return c.run(ctx, postgresImage, "5432", local.PostgresReady, func(string) []testcontainers.ContainerCustomizer {
		return []testcontainers.ContainerCustomizer{
			testcontainers.WithCmd(command...), testcontainers.WithEnv(map[string]string{"POSTGRES_HOST_AUTH_METHOD": "trust"}),
		}
	})
}

func (c *Engine) Redis(ctx context.Context, args ...string) (*local.Server, error) {
	return c.run(ctx, redisImage, "6379", local.RedisReady, func(string) []testcontainers.ContainerCustomizer {
		return []testcontainers.ContainerCustomizer{
			testcontainers.WithCmd(append([]string{"redis-server", "--protected-mode", "no", "--save", ""}, args...)...),
		}
	})
}

// Kafka uses generic containers: testcontainers' Kafka module is for Confluent's image.
func (c *Engine) Kafka(ctx context.Context, brokers int) ([]*local.Server, error) {
	fmt.Println("Kafka is Apache Kafka, from the image", kafkaImage)
	bridge, err := tcnetwork.New(ctx)
	if err != nil {
		return nil, err
	}
	c.atExit(func() error { return bridge.Remove(context.Background()) })
	var voters []string
	for i := range brokers {
		voters = append(voters, fmt.Sprintf("%d@kafka%[1]d:9093", i))
	}
	return local.StartTogether(brokers, func(i int) (*local.Server, error) {
		return c.run(ctx, kafkaImage, "19092", local.KafkaReady, func(addr string) []testcontainers.ContainerCustomizer {
			host, variables := fmt.Sprint("kafka", i), map[string]string{"CLUSTER_ID": local.KafkaClusterID, "KAFKA_HEAP_OPTS": "-Xmx512m"}
			for _, setting := range append(local.KafkaSettings(brokers), fmt.Sprint("node.id=", i), "controller.quorum.voters="+strings.Join(voters, ","),
				"listeners=INSIDE://:9092,HOST://:19092,CONTROLLER://:9093", "advertised.listeners=INSIDE://"+host+":9092,HOST://"+addr,
				"listener.security.protocol.map=INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT", "inter.broker.listener.name=INSIDE",
				"log.dirs=/var/lib/kafka/data") {
				name, value, _ := strings.Cut(setting, "=")
				variables["KAFKA_"+strings.ToUpper(strings.ReplaceAll(name, ".", "_"))] = value
			}
			return []testcontainers.ContainerCustomizer{testcontainers.WithEnv(variables), tcnetwork.WithNetwork([]string{host}, bridge)}
		})
	})
}

// run binds port to a fixed one on loopback, so that the address outlasts a restart.
func (c *Engine) run(ctx context.Context, image, port string, ready func(addr string) func(context.Context) error,
	options func(addr string) []testcontainers.ContainerCustomizer,
) (*local.Server, error) {
	addr, err := local.FreeAddr()
	if err != nil {
		return nil, err
	}
	created, err := testcontainers.Run(ctx, image, append(options(addr), testcontainers.WithNoStart(), testcontainers.WithExposedPorts(port+"/tcp"),
		testcontainers.WithHostConfigModifier(func(config *container.HostConfig) {
			config.PortBindings = network.PortMap{network.MustParsePort(port + "/tcp"): {{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: local.Port(addr)}}}
		}))...)
	r := &contained{docker: c.docker, container: created, ready: ready(addr)}
	if err == nil {
		err = r.Start(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start %s: %w", image, err), r.Close())
	}
	return &local.Server{Runner: r, Addr: addr}, nil
}

// contained is a local.Runner for a container.
type contained struct {
	docker    client.APIClient
	container *testcontainers.DockerContainer
	ready     func(context.Context) error

	mu     sync.Mutex
	frozen bool
}

func (c *contained) Start(ctx context.Context) error {
	if _, err := c.docker.ContainerStart(ctx, c.container.ID, client.ContainerStartOptions{}); err != nil {
		return err
	}
	return local.Await(ctx, c.ready)
}

func (c *contained) stop(o client.ContainerStopOptions) error {
	thawed := c.Thaw()
	_, err := c.docker.ContainerStop(context.Background(), c.container.ID, o)
	return errors.Join(thawed, err)
}

func (c *contained) Stop() error { return c.stop(client.ContainerStopOptions{Timeout: new(20)}) }

// Kill gives no time between the image's stop signal and SIGKILL.
func (c *contained) Kill() error {
	return c.stop(client.ContainerStopOptions{Signal: "SIGKILL", Timeout: new(0)})
}

func (c *contained) Freeze() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.docker.ContainerPause(context.Background(), c.container.ID, client.ContainerPauseOptions{})
	c.frozen = err == nil
	return err
}

func (c *contained) Thaw() (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.frozen {
		_, err = c.docker.ContainerUnpause(context.Background(), c.container.ID, client.ContainerUnpauseOptions{})
		c.frozen = false
	}
	return err
}

func (c *contained) Close() error {
	return errors.Join(c.Thaw(), testcontainers.TerminateContainer(c.container, testcontainers.StopTimeout(0)))
}
