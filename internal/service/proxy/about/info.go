// Package about answers the commands by which clients and monitors ask about the server: INFO, CONFIG GET and COMMAND.
// To them the proxy and its shards are one Redis.
//
// Read info.go first.
package about

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/scan"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/keyspace"
)

// oldestRedis is the oldest version that a shard may be. Libraries choose their commands by it.
const oldestRedis = "7.0.0"

// Counters is what a proxy has done since its start, but for Clients and Tracking, which count open connections.
type Counters struct {
	Clients, Tracking, Accepted, Rejected, Commands, Errors atomic.Int64
	// A read of a plain key is a miss if its reply is null, and otherwise a hit.
	PlainHits, PlainMisses atomic.Int64
}

// Reporter describes one proxy. It is safe for concurrent use.
type Reporter struct {
	Reader     *reader.Client
	Counters   *Counters
	Version    string // Stoker's
	MaxClients int
	Started    time.Time

	censuses flight.Group[*rights.User, keyspace.Census]
}

// census lets those who ask together share one, since some libraries send INFO on each connection.
func (r *Reporter) census(ctx context.Context, user *rights.User) keyspace.Census {
	census, _ := r.censuses.Do(ctx, user, func() (keyspace.Census, error) { return keyspace.TakeCensus(ctx, r.Reader, user), nil })
	return census // it is empty if ctx has ended
}

// Info is INFO [section...]. It asks the shards only for the sections that need them.
func (r *Reporter) Info(ctx context.Context, user *rights.User, args [][]byte) []byte {
	asked := args[1:]
	census := sync.OnceValue(func() keyspace.Census { return r.census(ctx, user) })
	var texts []string
	for _, section := range r.sections(census) {
		namesIt := func(arg []byte) bool { return command.Is(arg, section.name, "all", "default", "everything") }
		if len(asked) > 0 && !slices.ContainsFunc(asked, namesIt) {
			continue
		}
		lines := append([]string{"# " + section.name}, strings.Fields(section.fields())...)
		texts = append(texts, strings.Join(lines, "\r\n")+"\r\n")
	}
	return resp.Bulk(nil, strings.Join(texts, "\r\n"))
}

// section is one section of INFO. Spaces part its fields.
type section struct {
	name   string
	fields func() string
}

func (r *Reporter) sections(census func() keyspace.Census) []section {
	fixed := func(fields string) func() string { return func() string { return fields } }
	state := r.Reader.State()
	uptime := time.Since(r.Started)
	return []section{
		{"Server", fixed(fmt.Sprintf("redis_version:%s redis_mode:standalone process_id:%d uptime_in_seconds:%.0f uptime_in_days:%d",
			oldestRedis, os.Getpid(), uptime.Seconds(), uptime/(24*time.Hour)))},
		{"Clients", fixed(fmt.Sprintf("connected_clients:%d maxclients:%d blocked_clients:0 tracking_clients:%d",
			r.Counters.Clients.Load(), r.MaxClients, r.Counters.Tracking.Load()))},
		{"Memory", func() string { return memory(census()) }},
		{"Persistence", fixed("loading:0")},
		{"Stats", func() string { return r.stats(census()) }},
		{"Replication", fixed("role:master connected_slaves:0")},
		{"Cluster", fixed("cluster_enabled:0")},
		{"Stoker", func() string {
			return fmt.Sprintf("stoker_version:%s stoker_epoch:%d stoker_phase:%s stoker_shards:%d stoker_shards_answering:%d",
				r.Version, state.Epoch, state.Phase, len(state.Nodes()), census().Shards)
		}},
		{"Keyspace", func() string { return databases(census()) }},
	}
}

func memory(census keyspace.Census) string {
	const mebibyte = 1 << 20
	return fmt.Sprintf("used_memory:%d used_memory_human:%.2fM maxmemory:%d maxmemory_human:%.2fM maxmemory_policy:%s",
		census.UsedMemory, float64(census.UsedMemory)/mebibyte, census.MaxMemory, float64(census.MaxMemory)/mebibyte, census.Policy)
}

// stats has this proxy's own hits and misses, since the shards also count Stoker's reads of their markers.
func (r *Reporter) stats(census keyspace.Census) string {
	counters := r.Counters
	hits := uint64(counters.PlainHits.Load())
	misses := uint64(counters.PlainMisses.Load())
	for _, reads := range r.Reader.Breakdown().Families {
		hits += reads.L1Hits + reads.Hits + reads.Copied
		misses += reads.Coalesced + reads.Misses + reads.Uncached
	}
	return fmt.Sprintf("total_connections_received:%d total_commands_processed:%d rejected_connections:%d total_error_replies:%d "+
		"keyspace_hits:%d keyspace_misses:%d evicted_keys:%d",
		counters.Accepted.Load(), counters.Commands.Load(), counters.Rejected.Load(), counters.Errors.Load(), hits, misses, census.Evicted)
}

func databases(census keyspace.Census) (fields string) {
	for number, count := range census.Databases {
		if count.Keys > 0 {
			fields += fmt.Sprintf("db%d:keys=%d,expires=%d,avg_ttl=0 ", number, count.Keys, count.Expiring)
		}
	}
	return fields
}

// Config is CONFIG GET pattern.... Like Redis, it leaves out a setting that it does not have.
func (r *Reporter) Config(ctx context.Context, user *rights.User, version resp.Version, args [][]byte) []byte {
	const maxPatterns, maxPatternBytes = 1000, 1024
	if !command.Is(args[1], "get") || len(args) < 3 || len(args) > maxPatterns {
		return command.UnknownSubcommand(args[1], "only CONFIG GET: change a setting on each shard")
	}
	census := sync.OnceValue(func() keyspace.Census { return r.census(ctx, user) })
	fixed := func(value string) func() string { return func() string { return value } }
	settings := map[string]func() string{
		"maxmemory":              func() string { return strconv.FormatInt(census().MaxMemory, 10) },
		"maxmemory-policy":       func() string { return census().Policy },
		"maxclients":             fixed(strconv.Itoa(r.MaxClients)),
		"databases":              fixed(strconv.Itoa(topology.Databases)),
		"cluster-enabled":        fixed("no"),
		"notify-keyspace-events": fixed(""),
		"timeout":                fixed("0"),
	}

	var pairs []byte
	count := 0
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		namesIt := func(pattern []byte) bool {
			return len(pattern) <= maxPatternBytes && scan.Glob(strings.ToLower(string(pattern))).Matches(name)
		}
		if slices.ContainsFunc(args[2:], namesIt) {
			pairs = resp.Bulk(resp.Bulk(pairs, name), settings[name]())
			count++
		}
	}
	return append(version.Map(nil, count), pairs...)
}
