package shards

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Report is what a server says of itself. For a cluster it sums up the masters.
type Report struct {
	Version string
	RunID   string // differs between any two running servers
	Replica bool
	Cluster bool
	Keys    int64 // without Stoker's marker

	UsedMemory, MaxMemory int64 // bytes; a MaxMemory of 0 is no limit
	EvictionPolicy        string
	Evicted               int64

	// Trusted is whether the server is the node asked for, unchanged since it was emptied or caught up.
	Trusted bool
	// The rest is from the server's marker, and zero if it has none.
	Incarnation, ID string
	Repairing       bool // a repair has begun, and not ended
	Epoch           int64
	Watermark       Watermark
	// Progress has the last Mark of each partition, from the first on.
	Progress []Progress

	server, marked string // who it is, and who the marker says that it is
	identity       string
	// Either of these says that it may have keys from the past.
	wasReplica, loaded bool
	unleased           bool
}

// Inspect reports on what stands behind n's address now. n need not be in l.
func (f *Fleet) Inspect(ctx context.Context, l *Layout, n Node) (Report, error) {
	ctx, cancel := context.WithTimeout(ctx, f.options.Timeout)
	defer cancel()
	b, done := f.fresh(l, n)
	defer done()
	r, err := b.inspect(ctx)
	return r, explain(n, err)
}

func trusted(r Report, err error) error {
	if err == nil && !r.Trusted {
		return ErrUntrusted
	}
	return err
}

// info is the reply to INFO.
type info string

func (i info) text(name string) string {
	_, rest, _ := strings.Cut(string(i), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func (i info) number(name string) int64 { return number(i.text(name)) }

// server changes when the process restarts, or its data starts another history.
func (i info) server() string { return i.text("run_id") + "/" + i.text("master_replid") }

func (i info) report(keys int64) Report {
	return Report{
		Version: i.text("redis_version"), RunID: i.text("run_id"), Replica: i.text("role") != "master", Cluster: i.text("cluster_enabled") == "1",
		Keys: keys, UsedMemory: i.number("used_memory"), MaxMemory: i.number("maxmemory"),
		EvictionPolicy: i.text("maxmemory_policy"), Evicted: i.number("evicted_keys"),
		server:     i.server(),
		wasReplica: i.text("total_net_repl_input_bytes") != "0" || strings.Trim(i.text("master_replid2"), "0") != "",
		loaded:     i.text("rdb_last_load_keys_loaded") != "0" || i.text("aof_enabled") != "0",
	}
}

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

func inspect(ctx context.Context, c redis.Cmdable, want shardKey) (Report, error) {
	pipe := c.Pipeline()
	about, size, marker := pipe.Info(ctx), pipe.DBSize(ctx), pipe.HGetAll(ctx, markerKey)
	_, _ = pipe.Exec(ctx) // each command holds its own error
	r := info(about.Val()).report(size.Val() - int64(min(len(marker.Val()), 1)))
	for _, err := range []error{about.Err(), size.Err(), marker.Err()} {
		if err != nil && !r.Cluster && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return Report{}, err
		}
	}
	err := r.readMarker(marker.Val(), want)
	r.Trusted = r.Trusted && r.marked == r.server
	return r, err
}

// readMarker sets Trusted if the marker names the node, whichever server it names.
func (r *Report) readMarker(m map[string]string, want shardKey) error {
	if v := m["version"]; v != "" && v != "1" {
		return fmt.Errorf("its marker has format %s, which this release does not know: upgrade Stoker", v)
	}
	r.Incarnation, r.Epoch, r.marked, r.unleased = m["incarnation"], number(m["epoch"]), m["server"], m["unleased"] != ""
	r.Repairing = m["ticket"] != ""
	r.identity = strings.TrimSuffix(m["id"], "?")
	r.ID, _, _ = strings.Cut(r.identity, "@")
	r.Watermark, _ = parseWatermark(m["watermark"])
	for p := 0; m["offset:"+strconv.Itoa(p)] != ""; p++ {
		w, _ := parseWatermark(m["partition:"+strconv.Itoa(p)])
		r.Progress = append(r.Progress, Progress{Partition: p, Offset: number(m["offset:"+strconv.Itoa(p)]), LSN: w.LSN, Committed: w.Time})
	}
	r.Trusted = r.Incarnation == want.incarnation && m["id"] == want.identity()
	return nil
}
