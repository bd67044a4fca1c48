package shards

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// Inspect reports on what stands behind n's address now. n need not be in l.
func (f *Fleet) Inspect(ctx context.Context, l *topology.Layout, n topology.Node) (trust.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, f.options.Timeout)
	defer cancel()
	b, done := f.fresh(l, n)
	defer done()
	r, err := b.inspect(ctx)
	return r, explain(n, err)
}

func trusted(r trust.Report, err error) error {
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

func (i info) report(keys int64) trust.Report {
	return trust.Report{
		Version: i.text("redis_version"), RunID: i.text("run_id"), Replica: i.text("role") != "master", Cluster: i.text("cluster_enabled") == "1",
		Keys: keys, UsedMemory: i.number("used_memory"), MaxMemory: i.number("maxmemory"),
		EvictionPolicy: i.text("maxmemory_policy"), Evicted: i.number("evicted_keys"),
		Server:         i.server(),
		WasReplica:     i.text("total_net_repl_input_bytes") != "0" || strings.Trim(i.text("master_replid2"), "0") != "",
		LoadedFromDisk: i.text("rdb_last_load_keys_loaded") != "0" || i.text("aof_enabled") != "0",
	}
}

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

func inspect(ctx context.Context, c redis.Cmdable, want shardKey) (trust.Report, error) {
	pipe := c.Pipeline()
	about, size, marker := pipe.Info(ctx), pipe.DBSize(ctx), pipe.HGetAll(ctx, markerKey)
	_, _ = pipe.Exec(ctx) // each command holds its own error
	r := info(about.Val()).report(size.Val() - int64(min(len(marker.Val()), 1)))
	for _, err := range []error{about.Err(), size.Err(), marker.Err()} {
		if err != nil && !r.Cluster && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return trust.Report{}, err
		}
	}
	err := readMarkerInto(&r, marker.Val(), want)
	r.Trusted = r.Trusted && r.MarkedServer == r.Server
	return r, err
}

// readMarker sets Trusted if the marker names the node, whichever server it names.
func readMarkerInto(r *trust.Report, m map[string]string, want shardKey) error {
	if v := m["version"]; v != "" && v != "1" {
		return fmt.Errorf("its marker has format %s, which this release does not know: upgrade Stoker", v)
	}
	r.Incarnation, r.Epoch, r.MarkedServer, r.Unleased = m["incarnation"], number(m["epoch"]), m["server"], m["unleased"] != ""
	r.Repairing = m["ticket"] != ""
	r.Identity = strings.TrimSuffix(m["id"], "?")
	r.ID, _, _ = strings.Cut(r.Identity, "@")
	r.Watermark, _ = parseWatermark(m["watermark"])
	for p := 0; m["offset:"+strconv.Itoa(p)] != ""; p++ {
		w, _ := parseWatermark(m["partition:"+strconv.Itoa(p)])
		r.Barriers = append(r.Barriers, watermark.Barrier{Partition: p, Offset: number(m["offset:"+strconv.Itoa(p)]), LSN: w.LSN, Committed: w.Time})
	}
	r.Trusted = r.Incarnation == want.incarnation && m["id"] == want.identity()
	return nil
}
