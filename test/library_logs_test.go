package test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/pkg/cache"
)

// applicationVariable turns this test binary into an application, and gives it its database.
const applicationVariable = "STOKER_TEST_APPLICATION_DATABASE"

// The application must start before TestMain, which silences go-redis for the whole process.
func init() {
	databaseURL := os.Getenv(applicationVariable)
	if databaseURL == "" {
		return
	}
	if err := runApplication(databaseURL); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}

// runApplication uses the library with a logger of its own. For each line of its input it
// reads some keys twice, and prints how many of the reads were hits and how many met a failing shard.
func runApplication(databaseURL string) error {
	ctx := context.Background()
	client, err := cache.Open(ctx, databaseURL,
		cache.WithLogger(slog.New(slog.DiscardHandler)), cache.WithRedis(cache.RedisOptions{Timeout: time.Second}))
	if err != nil {
		return err
	}
	defer client.Close()

	// The keys change from round to round, so that none gets hot enough for L1.
	batches := slices.Collect(slices.Chunk(keysOf("kv:", 1000), 40))
	input := bufio.NewScanner(os.Stdin)
	for round := 0; input.Scan(); round++ {
		before := client.Stats()
		for range 2 {
			if _, err := client.GetMany(ctx, batches[round%len(batches)]...); err != nil {
				return err
			}
		}
		after := client.Stats()
		fmt.Println(after.Hits-before.Hits, after.ShardErrors-before.ShardErrors)
	}
	return input.Err()
}

// application is runApplication in a process of its own.
type application struct {
	rig
	process *exec.Cmd
	input   io.WriteCloser
	output  *bufio.Reader
	stderr  strings.Builder
}

func (r rig) startApplication() *application {
	self, err := os.Executable()
	r.Check(err)
	app := &application{rig: r, process: exec.CommandContext(r.T.Context(), self)}
	app.process.Env = append(r.Variables(), applicationVariable+"="+r.Env.DatabaseURL)
	app.process.Stderr = &app.stderr

	app.input, err = app.process.StdinPipe()
	r.Check(err)
	output, err := app.process.StdoutPipe()
	r.Check(err)
	app.output = bufio.NewReader(output)
	r.Check(app.process.Start())
	return app
}

func (app *application) readRound() (hits, shardErrors int) {
	app.T.Helper()
	_, _ = io.WriteString(app.input, "\n") // if it has ended, the reply is missing too
	if _, err := fmt.Fscanln(app.output, &hits, &shardErrors); err != nil {
		app.T.Fatalf("the application gave no reply (%v), and wrote:\n%s", err, app.stop())
	}
	return hits, shardErrors
}

func (app *application) awaitHits() {
	app.T.Helper()
	app.Await("the application to read from its shard", func() bool {
		hits, shardErrors := app.readRound()
		return hits > 0 && shardErrors == 0
	})
}

func (app *application) awaitShardErrors() {
	app.T.Helper()
	app.Await("the application to meet a failing shard", func() bool {
		_, shardErrors := app.readRound()
		return shardErrors > 0
	})
}

// stop ends the application, and returns its stderr.
func (app *application) stop() string {
	_ = app.input.Close()
	if err := app.process.Wait(); err != nil {
		app.T.Error("the application failed:", err)
	}
	return app.stderr.String()
}

func TestTheLibraryWritesNothingToStderr(t *testing.T) {
	t.Parallel()
	// Each starts a shard, and returns its address and a way to find a server that answers for it.
	for name, startShard := range map[string]func(rig) (addr string, serving func() *testenv.Shard){
		"server": func(r rig) (string, func() *testenv.Shard) {
			s := r.LocalShard("s0")
			return s.Addr, func() *testenv.Shard { return s }
		},
		"sentinel": func(r rig) (string, func() *testenv.Shard) {
			group := r.Group("s0")
			deadSentinel := r.LocalShard("")
			r.Check(deadSentinel.Server.Kill())
			return strings.Replace(group.Addr, "://", "://"+deadSentinel.Addr+",", 1), func() *testenv.Shard {
				primary, _ := group.Roles()
				return primary
			}
		},
		"cluster": func(r rig) (string, func() *testenv.Shard) {
			cluster := r.Cluster()
			return cluster.Addr, func() *testenv.Shard {
				cluster.AwaitCalm()
				master, _ := cluster.Roles(0)
				return master
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := bare(t, testenv.Options{})
			addr, serving := startShard(r)
			r.Exec(kvTable)
			r.Run(everyService...)
			r.Do(move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "s0", Addr: addr}}})
			r.Apply("max_staleness: 1h\nfailover: {after: 0}" + kvFamilies)
			app := r.startApplication()
			app.awaitHits()

			hung := serving().Server
			r.Check(hung.Freeze())
			app.awaitShardErrors()
			r.Check(hung.Thaw())
			app.awaitHits()

			dead := serving().Server
			r.Check(dead.Kill())
			app.awaitShardErrors()
			r.Check(dead.Start(r.Ctx()))
			app.awaitHits()

			if stderr := app.stop(); stderr != "" {
				t.Errorf("the library wrote to stderr:\n%.600s", stderr)
			}
		})
	}
}
