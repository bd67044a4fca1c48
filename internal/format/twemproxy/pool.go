// Package twemproxy reads a pool of nutcracker.yml and deals its ring as twemproxy 0.5 does,
// so that Stoker can take the pool over with every key where it is.
//
// Read pool.go first. servers.go reads the list of servers, and table.go places them on the ring, by ketama.go or modula.go.
package twemproxy

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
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
	// Unhonoured names the settings that have no effect, with what applies in their place.
	Unhonoured []config.Problem
}

// instead has the settings that Stoker does not honour, each with what applies in its place.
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

// hashes is all that twemproxy has.
var hashes = []ring.Hash{
	ring.CRC16, ring.CRC32, ring.CRC32a, ring.FNV1_32, ring.FNV1_64, ring.FNV1a32, ring.FNV1a64,
	ring.Hsieh, ring.Jenkins, ring.MD5, ring.Murmur, ring.OneAtATime,
}

// settings is the fields of one pool, by name.
type settings map[string]yaml.Node

// Parse reads the pool with this name, or the only one if name is empty. Its error is a config.Problems.
func Parse(data []byte, name string) (Pool, error) {
	name, written, err := findPool(data, name)
	if err != nil {
		return Pool{}, err
	}

	reader := poolReader{distribution: byKetama, hashing: ring.Hashing{Hash: ring.FNV1a64}, unhonoured: []config.Problem{}}
	reader.read(name, written)
	if len(reader.problems) > 0 {
		return Pool{}, reader.problems.Err()
	}

	table, err := tableOf(reader.servers, reader.distribution, reader.hashing)
	if err != nil {
		reader.problems.Add(written["servers"].Line, "%v", err)
	}
	return Pool{Name: name, Table: table, Unhonoured: reader.unhonoured}, reader.problems.Err()
}

// findPool returns the name and the settings of the pool that Parse is to read.
func findPool(data []byte, name string) (string, settings, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return "", nil, config.Problems{{Message: "the file is empty: name twemproxy's configuration"}}
	}
	root, problems := stokeryaml.Document(data)
	if root == nil {
		return "", nil, problems.Err()
	}

	var pools map[string]settings
	if err := root.Decode(&pools); err != nil || len(pools) == 0 {
		const message = "this is not a nutcracker.yml: it must give each pool's name, once, with the settings under it"
		return "", nil, config.Problems{{Line: root.Line, Message: message}}
	}

	names := slices.Sorted(maps.Keys(pools))
	if name == "" && len(names) == 1 {
		name = names[0]
	}
	written, found := pools[name]
	if !found {
		message := fmt.Sprintf("name one of the file's pools with --pool: %.300s", strings.Join(names, ", "))
		return "", nil, config.Problems{{Message: message}}
	}
	return name, written, nil
}

// poolReader gathers what a pool's settings say, and all that is wrong with them.
type poolReader struct {
	servers      []server
	distribution distribution
	hashing      ring.Hashing
	unhonoured   []config.Problem
	problems     config.Problems
}

func (r *poolReader) read(name string, written settings) {
	if redis := written["redis"]; redis.Value != "true" {
		r.problems.Add(redis.Line, "pool %s is of memcached: only one with `redis: true` can be imported", name)
	}

	for _, field := range slices.Sorted(maps.Keys(written)) {
		value := new(written[field])
		if value.Kind == yaml.AliasNode {
			value = value.Alias
		}
		r.readField(field, value)
	}

	if len(r.servers) == 0 && len(r.problems) == 0 {
		r.problems.Add(0, "pool %s has no servers: list them under `servers:`", name)
	}
}

// readField reads one setting. It refuses any that might put keys where Stoker would not look for them.
func (r *poolReader) readField(field string, node *yaml.Node) {
	if replacement, ok := instead[field]; ok {
		r.unhonoured = append(r.unhonoured, config.Problem{Line: node.Line, Message: field + " is not honoured: " + replacement})
		return
	}

	switch field {
	case "redis": // read checks it, since it must be there
	case "servers":
		r.servers = readServers(node, &r.problems)
	case "hash":
		r.hashing.Hash = ring.Hash(node.Value)
		if !slices.Contains(hashes, r.hashing.Hash) {
			r.problems.Add(node.Line, "the hash %.40q is not one of twemproxy 0.5, which has %s", node.Value, hashes)
		}
	case "hash_tag":
		r.hashing.Tag = node.Value
		if len(node.Value) != 2 {
			r.problems.Add(node.Line, `hash_tag must be two characters in quotes, such as "{}"`)
		}
	case "distribution":
		r.readDistribution(node)
	case "redis_db":
		if node.Value != "0" {
			r.problems.Add(node.Line, "redis_db is %.10s, and Stoker uses database 0: run SWAPDB on each server, and change this", node.Value)
		}
	default:
		r.problems.Add(node.Line, "%.40q is no setting of twemproxy 0.5, and may change where keys lie: remove it if it does not", field)
	}
}

func (r *poolReader) readDistribution(node *yaml.Node) {
	r.distribution = distribution(node.Value)
	switch r.distribution {
	case byKetama, byModula:
	case byRandom:
		r.problems.Add(node.Line, "the distribution random cannot be imported: it sends each command to any server, "+
			"so a key has no place, and each server may have another value for it. Add empty servers as a new ring instead")
	default:
		r.problems.Add(node.Line, "the distribution %.40q is not one of twemproxy 0.5: ketama and modula can be imported", node.Value)
	}
}
