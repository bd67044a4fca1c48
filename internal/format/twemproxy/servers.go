package twemproxy

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
)

// maxIDBytes bounds a shard's id.
const maxIDBytes = 63

var (
	// serverLine captures the host, the port, the weight and the name, which may be left out.
	serverLine = regexp.MustCompile(`^([A-Za-z0-9_.:%-]+):([0-9]{1,5}):([0-9]{1,9})(?: (\S{1,200}))?$`)
	notInID    = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
)

// server is an entry of a pool's servers.
type server struct {
	id     string // of the shard that it becomes
	addr   string
	label  string // what twemproxy hashes to place it
	weight int
}

// readServers returns the entries of list that can be shards, and adds a problem for each other one.
func readServers(list *yaml.Node, problems *config.Problems) []server {
	var servers []server
	for _, entry := range list.Content {
		s, ok := parseServer(entry.Value)
		if !ok {
			problems.Add(entry.Line, "%.100q is not HOST:PORT:WEIGHT or HOST:PORT:WEIGHT NAME: a Unix socket cannot be a shard", entry.Value)
			continue
		}
		s.id = shardID(s.label, servers)
		servers = append(servers, s)
	}
	return servers
}

// parseServer reads all of a server but its id.
func parseServer(line string) (server, bool) {
	match := serverLine.FindStringSubmatch(line)
	if match == nil {
		return server{}, false
	}
	host := match[1]
	port := match[2]
	weight, _ := strconv.Atoi(match[3]) // nine digits always fit
	label := match[4]

	if label == "" {
		label = strings.TrimSuffix(host+":"+port, ":11211") // twemproxy leaves out memcached's port, as libmemcached does
	}
	return server{addr: net.JoinHostPort(host, port), label: label, weight: weight}, weight > 0
}

// shardID makes an id from a label. If nothing is left of the label, or an earlier server has that id, it numbers the server.
func shardID(label string, earlier []server) string {
	id := strings.TrimLeft(notInID.ReplaceAllString(label, "-"), "_.-")
	id = id[:min(len(id), maxIDBytes)]

	taken := slices.ContainsFunc(earlier, func(other server) bool { return other.id == id })
	if id == "" || taken {
		return fmt.Sprint("server", len(earlier)+1)
	}
	return id
}
