// Package testenv gives each integration test a deployment of its own: a database, topics, shards and services,
// on real servers. Read deployment.go first. The servers come from package testserver, and package redisgate
// pauses a command on its way to a shard, which is how a test forces a race.
package testenv

import (
	"log/slog"
	"os"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/program/process"
)

// Main runs a package's tests, and then stops the servers that they had in common.
func Main(m *testing.M) {
	process.RouteRedisLog(slog.New(slog.DiscardHandler))
	os.Exit(testserver.Run(m))
}

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
