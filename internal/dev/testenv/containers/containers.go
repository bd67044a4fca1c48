// Package containers runs the tests' Postgres, Redis and Kafka on testcontainers, behind the same
// local.Runner as a process has. Package testserver chooses between the two.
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
		if err != nil {
			return nil, fmt.Errorf("pull %s: %w", image, err)
		}
		if err := pull.Wait(ctx); err != nil {
			return nil, fmt.Errorf("pull %s: %w", image, err)
		}
	}
	atExit(engine.Close)
	return &Engine{docker: engine.Client(), atExit: atExit}, nil
}

// Postgres starts a server. Each setting is NAME=VALUE.
func (e *Engine) Postgres(ctx context.Context, settings ...string) (*local.Server, error) {
	command := []string{"postgres"}
	for _, s := range slices.Concat(local.PostgresSettings, settings) {
		command = append(command, "-c", s)
	}
	return e.run(ctx, postgresImage, "5432", local.PostgresReady, func(string) []testcontainers.ContainerCustomizer {
		return []testcontainers.ContainerCustomizer{
			testcontainers.WithCmd(command...), testcontainers.WithEnv(map[string]string{"POSTGRES_HOST_AUTH_METHOD": "trust"}),
		}
	})
}

// Redis starts a server. args go to redis-server.
func (e *Engine) Redis(ctx context.Context, args ...string) (*local.Server, error) {
	return e.run(ctx, redisImage, "6379", local.RedisReady, func(string) []testcontainers.ContainerCustomizer {
		return []testcontainers.ContainerCustomizer{
			testcontainers.WithCmd(append([]string{"redis-server", "--protected-mode", "no", "--save", ""}, args...)...),
		}
	})
}

// Kafka starts a cluster. It uses generic containers: testcontainers' Kafka module is for Confluent's image.
func (e *Engine) Kafka(ctx context.Context, brokers int) ([]*local.Server, error) {
	fmt.Println("Kafka is Apache Kafka, from the image", kafkaImage)
	bridge, err := tcnetwork.New(ctx)
	if err != nil {
		return nil, err
	}
	e.atExit(func() error { return bridge.Remove(context.Background()) })

	return local.StartTogether(brokers, func(i int) (*local.Server, error) {
		return e.run(ctx, kafkaImage, "19092", local.KafkaReady, func(addr string) []testcontainers.ContainerCustomizer {
			return []testcontainers.ContainerCustomizer{
				testcontainers.WithEnv(kafkaVariables(i, brokers, addr)), tcnetwork.WithNetwork([]string{kafkaHost(i)}, bridge),
			}
		})
	})
}

// kafkaHost is a broker's name on the network between the containers.
func kafkaHost(broker int) string { return fmt.Sprint("kafka", broker) }

// kafkaVariables returns a broker's settings as the image wants them. Tests reach the broker at addr.
func kafkaVariables(broker, brokers int, addr string) map[string]string {
	var voters []string
	for i := range brokers {
		voters = append(voters, fmt.Sprintf("%d@%s:9093", i, kafkaHost(i)))
	}
	settings := append(local.KafkaSettings(brokers),
		fmt.Sprint("node.id=", broker),
		"controller.quorum.voters="+strings.Join(voters, ","),
		"listeners=INSIDE://:9092,HOST://:19092,CONTROLLER://:9093",
		"advertised.listeners=INSIDE://"+kafkaHost(broker)+":9092,HOST://"+addr,
		"listener.security.protocol.map=INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT",
		"inter.broker.listener.name=INSIDE",
		"log.dirs=/var/lib/kafka/data")

	variables := map[string]string{"CLUSTER_ID": local.KafkaClusterID, "KAFKA_HEAP_OPTS": "-Xmx512m"}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		variables["KAFKA_"+strings.ToUpper(strings.ReplaceAll(name, ".", "_"))] = value
	}
	return variables
}

// run starts a container. It binds port to a fixed one on loopback, so that the address outlasts a restart.
func (e *Engine) run(ctx context.Context, image, port string, ready func(addr string) func(context.Context) error,
	options func(addr string) []testcontainers.ContainerCustomizer,
) (*local.Server, error) {
	addr, err := local.FreeAddr()
	if err != nil {
		return nil, err
	}
	bind := testcontainers.WithHostConfigModifier(func(config *container.HostConfig) {
		loopback := network.PortBinding{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: local.Port(addr)}
		config.PortBindings = network.PortMap{network.MustParsePort(port + "/tcp"): {loopback}}
	})
	all := append(options(addr), testcontainers.WithNoStart(), testcontainers.WithExposedPorts(port+"/tcp"), bind)

	// Run may leave a container behind even when it fails.
	created, err := testcontainers.Run(ctx, image, all...)
	runner := &contained{docker: e.docker, container: created, ready: ready(addr)}
	abandon := func(err error) error { return errors.Join(fmt.Errorf("start %s: %w", image, err), runner.Close()) }
	if err != nil {
		return nil, abandon(err)
	}
	if err := runner.Start(ctx); err != nil {
		return nil, abandon(err)
	}
	return &local.Server{Runner: runner, Addr: addr}, nil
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

// stop thaws the container first, since a frozen one takes no signal.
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
