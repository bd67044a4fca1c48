# Each alert has a section in docs/runbook.md.
groups:
  - name: stoker
    rules:
      - alert: StokerNoLeader
        expr: sum(stoker_leader) < 1 or absent(stoker_leader)
        for: 1m
        labels: {severity: page}
        annotations: {summary: "No admin service leads, so dead shards stay in the ring and moves wait"}
      - alert: StokerNotCapturing
        expr: sum(stoker_capture_active) < 1 or absent(stoker_capture_active)
        for: 1m
        labels: {severity: page}
        annotations: {summary: "No invalidator captures changes, so cached values go stale"}
      - alert: StokerHeartbeatLate
        expr: stoker_shard_heartbeat_age_seconds > 10
        for: 1m
        labels: {severity: page}
        annotations: {summary: "Invalidations reach shard {{ $labels.shard }} late"}
      - alert: StokerCommitsInvisible
        expr: max(stoker_capture_visibility_wait_seconds) > 5
        for: 1m
        labels: {severity: page}
        annotations: {summary: "A commit waits for a synchronous standby, and all invalidations behind it"}
      - alert: StokerStaleValue
        expr: sum(increase(stoker_audited_keys_total{verdict="stale"}[15m])) > 0
        labels: {severity: page}
        annotations: {summary: "An audit has found a cached value that differs from Postgres"}
      - alert: StokerCDNFailing
        expr: sum(rate(stoker_cdn_calls_total{outcome="failed"}[5m])) > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: "Purges keep failing, so the CDN serves stale pages"}
      - alert: StokerProcessDown
        expr: up{job="stoker"} == 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} does not answer Prometheus"}
      - alert: StokerShardDown
        expr: stoker_shard_up == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "Shard {{ $labels.shard }} is of no use, and has not been forced out"}
      - alert: StokerShardOut
        expr: max(stoker_shards_out) > 0
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "A shard that was forced out has not come back"}
      - alert: StokerShardNearlyFull
        expr: stoker_shard_memory_ratio > 0.85
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "Shard {{ $labels.shard }} is over 85% of its maxmemory"}
      - alert: StokerWALPilingUp
        expr: max(stoker_slot_wal_held_bytes) > 2 * 1024 ^ 3
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The replication slot holds over 2 GB of WAL"}
      - alert: StokerLongTransaction
        expr: max by (pid) (stoker_slot_obstacle) > 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "The replication slot cannot get past the transaction of pid {{ $labels.pid }}"}
      - alert: StokerConsumerLagging
        expr: sum by (group) (stoker_consumer_lag_messages) > 10000
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "Group {{ $labels.group }} is over 10,000 messages behind"}
      - alert: StokerDeadLetters
        expr: sum(increase(stoker_dead_letters_total[15m])) > 0
        labels: {severity: ticket}
        annotations: {summary: "A malformed message has gone to the dead-letter topic"}
      - alert: StokerFlushingOften
        expr: sum by (family, reason) (increase(stoker_flushes_total{reason!~"requested|config_changed|family_removed|flush_rule"}[15m])) > 3
        labels: {severity: ticket}
        annotations: {summary: "Family {{ $labels.family }} keeps being flushed for {{ $labels.reason }}"}
      - alert: StokerHitRatioLow
        expr: sum(stoker_fleet_reads_per_second{source="postgres"}) / (sum(stoker_fleet_reads_per_second) > 100) > 0.2
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "Over a fifth of reads go to Postgres"}
      - alert: StokerMoveStuck
        expr: max(stoker_move_age_seconds) > 3600
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "A move has been open for over an hour"}
