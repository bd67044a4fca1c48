package shards

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Report is what a server says of itself.
type Report struct {
	Version string
	RunID   string // differs between any two running servers
	Replica bool
	Cluster bool
	Keys    int64 // without Stoker's marker

	UsedMemory, MaxMemory int64 // bytes; a MaxMemory of 0 is no limit
	EvictionPolicy        string
	Evicted               int64

	// Trusted is whether the server is the node asked for, unchanged since it was emptied.
	Trusted bool
	// The rest is from the server's marker, and zero if it has none.
	Incarnation, ID string
	Epoch           int64
	Watermark       Watermark
}

// Inspect reports on n, which need not be in l.
func (f *Fleet) Inspect(ctx context.Context, l *Layout, n Node) (r Report, err error) {
	err = f.onControl(ctx, l, n, func(ctx context.Context, c *redis.Client) (err error) {
		r, err = inspect(ctx, c, shardKey{n, l.Incarnation})
		return err
	})
	return r, err
}

// Reset says under what condition Empty may wipe a server.
type Reset string

// The conditions of Empty.
const (
	Join   Reset = "join"   // it must hold no keys
	Wipe   Reset = "wipe"   // whatever it holds
	Repair Reset = "repair" // only if it is not trusted
)

// Empty removes everything from a server and then trusts it as n. It reports
// whether it did. latest must read the layout afresh from Postgres.
func (f *Fleet) Empty(ctx context.Context, l *Layout, n Node, mode Reset, latest func(context.Context) (*Layout, error)) (emptied bool, err error) {
	ticket := string(NewToken())
	err = f.onControl(ctx, l, n, func(ctx context.Context, c *redis.Client) (err error) {
		emptied, err = run(ctx, c, resetScript, l, n, nil, string(mode), ticket).Bool()
		return err
	})
	if err != nil || !emptied {
		return false, err
	}
	// The wipe has lost the shard's fence. An epoch read after it is at least as
	// high, however long this process was paused before.
	if l, err = latest(ctx); err != nil {
		return false, err
	}
	err = f.exec(ctx, l, n, openScript, nil, ticket)
	return err == nil, err
}

func (s *shard) verify(ctx context.Context, c redis.Cmdable) error {
	r, err := inspect(ctx, c, s.shardKey)
	if err == nil && !r.Trusted {
		err = ErrUntrusted
	}
	return err
}

func inspect(ctx context.Context, c redis.Cmdable, want shardKey) (Report, error) {
	pipe := c.Pipeline()
	info, size, marker := pipe.Info(ctx), pipe.DBSize(ctx), pipe.HGetAll(ctx, markerKey)
	_, _ = pipe.Exec(ctx) // each command holds its own error
	for _, err := range []error{info.Err(), size.Err(), marker.Err()} {
		if err != nil && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return Report{}, err
		}
	}
	field := func(name string) string {
		_, rest, _ := strings.Cut(info.Val(), "\n"+name+":")
		value, _, _ := strings.Cut(rest, "\r")
		return value
	}
	number := func(text string) int64 {
		n, _ := strconv.ParseInt(text, 10, 64)
		return n
	}
	m := marker.Val()
	if v := m["version"]; v != "" && v != "1" {
		return Report{}, fmt.Errorf("its marker has format %s, which this release does not know: upgrade Stoker", v)
	}
	r := Report{
		Version: field("redis_version"), RunID: field("run_id"),
		Replica: field("role") != "master", Cluster: field("cluster_enabled") == "1",
		Keys:       size.Val() - int64(min(len(m), 1)),
		UsedMemory: number(field("used_memory")), MaxMemory: number(field("maxmemory")),
		EvictionPolicy: field("maxmemory_policy"), Evicted: number(field("evicted_keys")),
		Incarnation: m["incarnation"], ID: m["id"], Epoch: number(m["epoch"]),
	}
	r.Watermark, _ = parseWatermark(m["watermark"])
	r.Trusted = r.Incarnation == want.incarnation && r.ID == want.ID && m["server"] == r.RunID+"/"+field("master_replid")
	return r, nil
}
