// Package testserver starts real servers for integration tests, as containers or as local processes, and
// stops them again. A server belongs to one test or is common to all. Read servers.go first; secure.go has
// the servers that want TLS and a password.
package testserver

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv/containers"
)

// Strict makes a missing server a failure, where it would be a skip or a stand-in.
var Strict = os.Getenv("STOKER_TEST_STRICT") != ""

// provider starts servers.
type provider interface {
	Postgres(ctx context.Context, settings ...string) (*local.Server, error)
	Redis(ctx context.Context, args ...string) (*local.Server, error)
	Kafka(ctx context.Context, brokers int) ([]*local.Server, error)
}

// processes is a provider of servers that run on this machine.
type processes struct{}

func (processes) Postgres(ctx context.Context, settings ...string) (*local.Server, error) {
	return local.StartPostgres(ctx, settings...)
}

func (processes) Redis(ctx context.Context, args ...string) (*local.Server, error) {
	return local.StartRedis(ctx, args...)
}

func (processes) Kafka(ctx context.Context, brokers int) ([]*local.Server, error) {
	if jars := os.Getenv("STOKER_TEST_KAFKA_JARS"); jars != "" {
		fmt.Println("Kafka is Apache Kafka, from", jars)
		return local.StartKafka(ctx, jars, brokers)
	}
	if Strict {
		return nil, fmt.Errorf("STOKER_TEST_STRICT wants Apache Kafka, and STOKER_TEST_KAFKA_JARS is not set: run `make test`")
	}
	fmt.Println("Kafka is kfake, not Apache Kafka: STOKER_TEST_KAFKA_JARS is not set")
	s, err := local.StartEmbeddedKafka(ctx)
	return []*local.Server{s}, err
}

var (
	servers = sync.OnceValue(choose)

	atExitMu sync.Mutex
	atExit   []func() error

	// CommonPostgres and CommonKafka return the servers that all of a package's tests use. The first call starts each.
	CommonPostgres = common(func() (*local.Server, error) { return servers().Postgres(context.Background()) })
	CommonKafka    = common(func() (*local.Server, error) {
		brokers, err := servers().Kafka(context.Background(), 1)
		if err != nil {
			return nil, err
		}
		return brokers[0], nil
	})
)

// choose goes by STOKER_TEST_SERVERS, and without that prefers containers.
func choose() provider {
	switch choice := os.Getenv("STOKER_TEST_SERVERS"); choice {
	case "processes":
	case "", "containers":
		docker, err := containers.Find(AtExit)
		if err == nil {
			fmt.Println("The servers are containers.")
			return docker
		}
		if choice != "" {
			panic("STOKER_TEST_SERVERS wants containers: " + err.Error())
		}
		fmt.Println("Docker cannot supply the servers:", err)
	default:
		panic("STOKER_TEST_SERVERS is " + choice + ": use containers or processes")
	}
	fmt.Println("The servers are local processes.")
	return processes{}
}

// AtExit has undo run after the last test. What is added last is undone first.
func AtExit(undo func() error) {
	atExitMu.Lock()
	defer atExitMu.Unlock()
	atExit = append(atExit, undo)
}

// common returns a function that starts a server at most once, and keeps it until the last test has run.
func common(start func() (*local.Server, error)) func() (*local.Server, error) {
	return sync.OnceValues(func() (*local.Server, error) {
		s, err := start()
		if err == nil {
			AtExit(s.Close)
		}
		return s, err
	})
}

// Run runs a package's tests, then undoes what was handed to AtExit, and returns the exit status.
func Run(m *testing.M) (status int) {
	status = m.Run()
	for _, undo := range slices.Backward(atExit) {
		if err := undo(); err != nil {
			fmt.Println("clean up:", err)
			status = 1
		}
	}
	return status
}

// check fails the test on an error.
func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Own starts a server that closes with the test.
func Own(t testing.TB, start func() (*local.Server, error)) *local.Server {
	t.Helper()
	Need(t)
	s, err := start()
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

// Need skips a test that wants servers under -short.
func Need(t testing.TB) {
	t.Helper()
	if testing.Short() && !Strict {
		t.Skip("-short leaves out the integration tests")
	}
}

// Postgres starts a server for one test. Each setting is NAME=VALUE.
func Postgres(t testing.TB, settings ...string) *local.Server {
	t.Helper()
	return Own(t, func() (*local.Server, error) { return servers().Postgres(t.Context(), settings...) })
}

// LocalPostgres is Postgres for a test that handles the server's files, and so never a container.
func LocalPostgres(t testing.TB) *local.Server {
	t.Helper()
	return Own(t, func() (*local.Server, error) { return local.StartPostgres(t.Context()) })
}

// Kafka starts a cluster for one test. Without Apache Kafka, a test of several brokers is skipped.
func Kafka(t testing.TB, brokers int) []*local.Server {
	t.Helper()
	Need(t)
	all, err := servers().Kafka(t.Context(), brokers)
	check(t, err)
	for _, s := range all {
		t.Cleanup(func() { check(t, s.Close()) })
	}
	if len(all) < brokers {
		t.Skip("it needs Apache Kafka")
	}
	return all
}

// Redis starts a server for one test.
func Redis(t testing.TB, args ...string) *local.Server {
	t.Helper()
	return Own(t, func() (*local.Server, error) { return servers().Redis(t.Context(), args...) })
}

// Data returns the path of a file of public data, or skips the test if there is none.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("STOKER_TESTDATA")
	if dir == "" {
		t.Skipf("it needs %s: set STOKER_TESTDATA (see docs/testing.md)", name)
	}
	return filepath.Join(dir, name)
}
