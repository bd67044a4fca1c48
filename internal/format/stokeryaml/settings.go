package stokeryaml

import (
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/pkg/ring"
)

// settingFields returns the fields at the top of the file that go into settings, but for heartbeat.
func (r *reader) settingFields(settings *config.Settings) fields {
	return fields{
		"max_staleness": func(n *yaml.Node) { settings.MaxStaleness = r.duration(n, 100*time.Millisecond) },
		"max_wal_held":  func(n *yaml.Node) { settings.MaxWALHeld = r.size(n) },
		"warmup":        func(n *yaml.Node) { r.warmup(n, &settings.Warmup) },
		"failover":      func(n *yaml.Node) { r.failover(n, &settings.Failover) },
		"flush_above":   func(n *yaml.Node) { settings.FlushAbove = r.integer(n, 1, 10_000_000) },
		"debezium":      func(n *yaml.Node) { settings.Debezium = r.debezium(n) },
		"cdn":           func(n *yaml.Node) { settings.CDN = r.cdn(n) },
		"replica_reads": func(n *yaml.Node) { settings.ReplicaReads = r.replicaReads(n) },

		"invalidate_via": func(n *yaml.Node) { settings.InvalidateVia = choice(r, n, config.Direct, config.ViaKafka) },

		"audit": r.section("audit", fields{
			"rate": func(n *yaml.Node) { settings.AuditRate = r.integer(n, 0, 1000) },
		}),
		"hot_keys": r.section("hot_keys", fields{
			"rate": func(n *yaml.Node) { settings.HotRate = r.integer(n, 0, config.MaxRate) },
		}),
		"proxy": r.section("proxy", fields{
			"repeat_after": func(n *yaml.Node) { settings.RepeatAfter = r.duration(n, time.Millisecond) },
			"cross_shard":  func(n *yaml.Node) { settings.CrossShard = choice(r, n, config.Split, config.Refuse) },
		}),
		"plain_keys": r.section("plain_keys", fields{
			"on_failover": func(n *yaml.Node) { settings.OnFailover = choice(r, n, config.Keep, config.Drop) },
			"together":    func(n *yaml.Node) { settings.Together = r.together(n) },
		}),
		"ring": r.section("ring", fields{
			"placement": func(n *yaml.Node) { settings.Placement = choice(r, n, ring.Balanced, ring.VNodes) },
		}),
	}
}

// settleHeartbeat checks the heartbeat against the lags that are measured by it.
// If the file gives none, so that written is nil, it picks one that suits max_staleness.
func (r *reader) settleHeartbeat(s *config.Settings, written *yaml.Node) {
	if written == nil {
		s.Heartbeat = min(s.Heartbeat, s.MaxStaleness/4)
	} else if s.Heartbeat > s.MaxStaleness/2 {
		r.Add(written.Line, "heartbeat must be at most half of max_staleness (%v), or clients would always find it late", s.MaxStaleness)
	}

	if len(s.ReplicaReads.Shards) > 0 && s.ReplicaReads.MaxLag <= s.Heartbeat {
		r.Add(0, "replica_reads.max_lag must be longer than heartbeat (%v), by which the lag is measured", s.Heartbeat)
	}
}

func (r *reader) warmup(n *yaml.Node, w *config.Warmup) {
	r.mapping(n, "warmup", fields{
		"rate":       func(n *yaml.Node) { w.Rate = r.integer(n, 0, config.MaxRate) },
		"queries":    func(n *yaml.Node) { w.Queries = r.integer(n, 1, 64) },
		"hot_keys":   func(n *yaml.Node) { w.HotKeys = r.integer(n, 0, 100_000_000) },
		"prefill":    func(n *yaml.Node) { w.Prefill = r.boolean(n) },
		"copy":       func(n *yaml.Node) { w.Copy = r.boolean(n) },
		"switch_at":  func(n *yaml.Node) { w.SwitchAt = r.percentage(n) },
		"slow_query": func(n *yaml.Node) { w.SlowQuery = r.duration(n, time.Millisecond) },
	})
}

func (r *reader) replicaReads(n *yaml.Node) config.ReplicaReads {
	reads := config.ReplicaReads{MaxLag: 3 * time.Second}
	r.mapping(n, "replica_reads", fields{
		"max_lag": func(n *yaml.Node) { reads.MaxLag = r.duration(n, time.Millisecond) },
		"shards": func(n *yaml.Node) {
			for _, id := range r.sequence(n, "shards") {
				reads.Shards = append(reads.Shards, r.text(id).Value)
			}
		},
	})
	return reads
}

func (r *reader) failover(n *yaml.Node, f *config.Failover) {
	r.mapping(n, "failover", fields{
		"after":        func(n *yaml.Node) { f.After = r.duration(n, 0) },
		"max_share":    func(n *yaml.Node) { f.MaxShare = r.percentage(n) },
		"plain_after":  func(n *yaml.Node) { f.PlainAfter = new(r.duration(n, 0)) },
		"rejoin_after": func(n *yaml.Node) { f.RejoinAfter = r.duration(n, 0) },
	})
}
