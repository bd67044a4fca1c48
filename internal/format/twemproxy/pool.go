// Package twemproxy reads a pool of nutcracker.yml, and deals its ring as twemproxy 0.5 does. It does no I/O.
package twemproxy

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/pkg/ring"
)

// Pool is a pool as Stoker would run it.
type Pool struct {
	Name  string
	Table topology.Table
	// Unhonoured names the settings that have no effect, with what holds in their place.
	Unhonoured []config.Problem
}

// server is an entry of servers. label is what twemproxy hashes.
type server struct {
	id, addr, label string
	weight          int
}

var instead = map[string]string{
	"listen":               "the proxy listens on STOKER_PROXY_LISTEN",
	"timeout":              "calls to a shard end after STOKER_REDIS_TIMEOUT",
	"redis_auth":           "set STOKER_REDIS_PASSWORD for the shards, and STOKER_PROXY_PASSWORD for the clients",
	"client_connections":   "the limit is STOKER_PROXY_MAX_CLIENTS",
	"auto_eject_hosts":     "a dead shard is forced out for all clients at once, after failover.after",
	"server_retry_timeout": "a shard rejoins, emptied, after failover.rejoin_after",
	"server_failure_limit": "a dead shard is forced out after failover.after",
	"server_connections":   "the proxy keeps its own number of connections",
	"preconnect":           "the proxy connects on first use",
	"backlog":              "the system's backlog applies",
	"tcpkeepalive":         "keep-alives are always on",
}

// Parse reads the pool with this name, or the only one if name is empty. Its error is a config.Problems.
func Parse(data []byte, name string) (Pool, error) {
	root, problems := stokeryaml.Document(data)
	if len(bytes.TrimSpace(data)) == 0 {
		return Pool{}, config.Problems{{Message: "the file is empty: name twemproxy's configuration"}}
	}
	if root == nil {
		return Pool{}, problems.Err()
	}
	var pools map[string]map[string]yaml.Node
	if err := root.Decode(&pools); err != nil || len(pools) == 0 {
		return Pool{}, config.Problems{{Line: root.Line, Message: "this is not a nutcracker.yml: it must give each pool's name, once, with the settings under it"}}
	}
	names := slices.Sorted(maps.Keys(pools))
	if name == "" && len(names) == 1 {
		name = names[0]
	}
	settings, found := pools[name]
	if !found {
		return Pool{}, config.Problems{{Message: "name one of the file's pools with --pool: " + fmt.Sprintf("%.300s", strings.Join(names, ", "))}}
	}
	pool, hashing := Pool{Name: name, Unhonoured: []config.Problem{}}, ring.Hashing{Hash: ring.FNV1a64}
	var servers []server
	if settings["redis"].Value != "true" {
		problems.Add(settings["redis"].Line, "pool %s is of memcached: only one with `redis: true` can be imported", name)
	}
	for _, field := range slices.Sorted(maps.Keys(settings)) {
		n := new(settings[field])
		if n.Kind == yaml.AliasNode {
			n = n.Alias
		}
		switch why, known := instead[field]; {
		case field == "servers":
			servers = readServers(n, &problems)
		case field == "hash":
			if hashing.Hash = ring.Hash(n.Value); !slices.Contains([]ring.Hash{ring.FNV1a64, ring.MD5, ring.Murmur}, hashing.Hash) {
				problems.Add(n.Line, "the hash %.40q cannot be imported: only fnv1a_64, md5 and murmur can. Add empty servers as a new ring instead", n.Value)
			}
		case field == "hash_tag":
			if hashing.Tag = n.Value; len(n.Value) != 2 {
				problems.Add(n.Line, `hash_tag must be two characters in quotes, such as "{}"`)
			}
		case field == "distribution" && n.Value != "ketama":
			problems.Add(n.Line, "the distribution %.40q has no ranges to move: only ketama can be imported. Add empty servers as a new ring instead", n.Value)
		case field == "redis_db" && n.Value != "0":
			problems.Add(n.Line, "redis_db is %.10s, and Stoker uses database 0: run SWAPDB on each server, and change this", n.Value)
		case known:
			pool.Unhonoured = append(pool.Unhonoured, config.Problem{Line: n.Line, Message: field + " is not honoured: " + why})
		case field != "redis" && field != "distribution" && field != "redis_db":
			problems.Add(n.Line, "%.40q is no setting of twemproxy 0.5, and may change where keys lie: remove it if it does not", field)
		}
	}
	if len(servers) == 0 && len(problems) == 0 {
		problems.Add(0, "pool %s has no servers: list them under `servers:`", name)
	}
	if len(problems) > 0 {
		return Pool{}, problems.Err()
	}
	var err error
	if pool.Table, err = table(servers, hashing); err != nil {
		problems.Add(settings["servers"].Line, "%v", err)
	}
	return pool, problems.Err()
}

var (
	serverLine = regexp.MustCompile(`^([A-Za-z0-9_.:%-]+):([0-9]{1,5}):([0-9]{1,9})(?: (\S{1,200}))?$`)
	notInID    = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
)

func readServers(list *yaml.Node, problems *config.Problems) (servers []server) {
	for _, n := range list.Content {
		m := serverLine.FindStringSubmatch(n.Value)
		if m == nil || strings.Trim(m[3], "0") == "" {
			problems.Add(n.Line, "%.100q is not HOST:PORT:WEIGHT or HOST:PORT:WEIGHT NAME: a Unix socket cannot be a shard", n.Value)
			continue
		}
		s := server{addr: net.JoinHostPort(m[1], m[2]), label: m[4]}
		if s.weight, _ = strconv.Atoi(m[3]); s.label == "" {
			s.label = strings.TrimSuffix(m[1]+":"+m[2], ":11211") // as libmemcached has it
		}
		s.id = strings.TrimLeft(notInID.ReplaceAllString(s.label, "-"), "_.-")
		if s.id = s.id[:min(len(s.id), 63)]; s.id == "" || slices.ContainsFunc(servers, func(other server) bool { return other.id == s.id }) {
			s.id = fmt.Sprint("server", len(servers)+1)
		}
		servers = append(servers, s)
	}
	return servers
}
