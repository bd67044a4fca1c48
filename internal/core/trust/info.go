package trust

import (
	"strconv"
	"strings"
)

// Info is a server's reply to INFO.
type Info string

// Server names the process and the history of its data. Only the sections server and replication are needed for it.
func (i Info) Server() string { return i.text("run_id") + "/" + i.text("master_replid") }

// IsCluster reports whether the server is a node of a Redis Cluster.
func (i Info) IsCluster() bool { return i.text("cluster_enabled") == "1" }

// Report returns what the server says of itself, given its number of keys. A server that
// leaves out a field about its past is taken to have one.
func (i Info) Report(keys int64) Report {
	receivedReplication := i.text("total_net_repl_input_bytes") != "0"
	hasEarlierHistory := strings.Trim(i.text("master_replid2"), "0") != ""
	return Report{
		Version:        i.text("redis_version"),
		RunID:          i.text("run_id"),
		Server:         i.Server(),
		Replica:        i.text("role") != "master",
		Cluster:        i.IsCluster(),
		Keys:           keys,
		Expiring:       i.expiring(),
		UsedMemory:     number(i.text("used_memory")),
		MaxMemory:      number(i.text("maxmemory")),
		EvictionPolicy: i.text("maxmemory_policy"),
		Evicted:        number(i.text("evicted_keys")),
		WasReplica:     receivedReplication || hasEarlierHistory,
		LoadedFromDisk: i.text("rdb_last_load_keys_loaded") != "0" || i.text("aof_enabled") != "0",
	}
}

// expiring returns how many keys have a time to live, from a line such as db0:keys=9,expires=7,avg_ttl=0.
func (i Info) expiring() int64 {
	_, rest, _ := strings.Cut(i.text("db0"), "expires=")
	count, _, _ := strings.Cut(rest, ",")
	return number(count)
}

// text returns the value of a field, or "" if there is no such field.
func (i Info) text(field string) string {
	_, rest, _ := strings.Cut(string(i), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// number is 0 for a field that is missing or malformed.
func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}
