# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'stoker_leader{instance="a"}', values: 0+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerNoLeader
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No admin service leads, so dead shards stay in the ring and moves wait"}
  - interval: 1m
    input_series:
      - {series: 'stoker_capture_active{instance="a"}', values: 0+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerNotCapturing
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No invalidator captures changes, so cached values go stale"}
  - interval: 1m
    input_series:
      - {series: 'stoker_shard_heartbeat_age_seconds{shard="s1"}', values: 60+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerHeartbeatLate
        exp_alerts:
          - exp_labels: {severity: page, shard: s1}
            exp_annotations: {summary: "Invalidations reach shard s1 late"}
  - interval: 1m
    input_series:
      - {series: 'stoker_capture_visibility_wait_seconds', values: 9+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerCommitsInvisible
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "A commit waits for a synchronous standby, and all invalidations behind it"}
  - interval: 1m
    input_series:
      - {series: 'stoker_audited_keys_total{verdict="stale"}', values: 0+0x15 1+0x15}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerStaleValue
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "An audit has found a cached value that differs from Postgres"}
  - interval: 1m
    input_series:
      - {series: 'stoker_shard_up{shard="s1"}', values: 0+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerShardDown
        exp_alerts:
          - exp_labels: {severity: page, shard: s1}
            exp_annotations: {summary: "Shard s1 is of no use, and has not been forced out"}
  - interval: 1m
    input_series:
      - {series: 'stoker_shards_out', values: 1+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerShardOut
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "A shard that was forced out has not come back"}
  - interval: 1m
    input_series:
      - {series: 'stoker_shard_memory_ratio{shard="s1"}', values: 0.9+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerShardNearlyFull
        exp_alerts:
          - exp_labels: {severity: ticket, shard: s1}
            exp_annotations: {summary: "Shard s1 is over 85% of its maxmemory"}
  - interval: 1m
    input_series:
      - {series: 'stoker_slot_wal_held_bytes', values: 3e9+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerWALPilingUp
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "The replication slot holds over 2 GB of WAL"}
  - interval: 1m
    input_series:
      - {series: 'stoker_slot_obstacle{pid="42"}', values: 1+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerLongTransaction
        exp_alerts:
          - exp_labels: {severity: page, pid: "42"}
            exp_annotations: {summary: "The replication slot cannot get past the transaction of pid 42"}
  - interval: 1m
    input_series:
      - {series: 'stoker_consumer_lag_messages{group="g"}', values: 20000+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerConsumerLagging
        exp_alerts:
          - exp_labels: {severity: ticket, group: g}
            exp_annotations: {summary: "Group g is over 10,000 messages behind"}
  - interval: 1m
    input_series:
      - {series: 'stoker_dead_letters_total{topic="t"}', values: 0+0x15 1+0x15}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerDeadLetters
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "A malformed message has gone to the dead-letter topic"}
  - interval: 1m
    input_series:
      - {series: 'stoker_flushes_total{family="f",reason="lookup_failed"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerFlushingOften
        exp_alerts:
          - exp_labels: {severity: ticket, family: f, reason: lookup_failed}
            exp_annotations: {summary: "Family f keeps being flushed for lookup_failed"}
  - interval: 1m
    input_series:
      - {series: 'stoker_fleet_reads_per_second{source="postgres"}', values: 500+0x30}
      - {series: 'stoker_fleet_reads_per_second{source="redis"}', values: 500+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerHitRatioLow
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "Over a fifth of reads go to Postgres"}
  - interval: 1m
    input_series:
      - {series: 'stoker_move_age_seconds', values: 4000+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerMoveStuck
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "A move has been open for over an hour"}
  - interval: 1m
    input_series:
      - {series: 'stoker_cdn_calls_total{outcome="failed"}', values: 0+10x30}
      - {series: 'up{job="stoker",instance="w1"}', values: 0+0x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: StokerCDNFailing
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "Purges keep failing, so the CDN serves stale pages"}
      - eval_time: 20m
        alertname: StokerProcessDown
        exp_alerts:
          - exp_labels: {severity: ticket, job: stoker, instance: w1}
            exp_annotations: {summary: "w1 does not answer Prometheus"}
  - name: a healthy deployment has no alert
    interval: 1m
    input_series:
      - {series: 'stoker_leader{instance="a"}', values: 1+0x30}
      - {series: 'stoker_leader{instance="b"}', values: 0+0x30}
      - {series: 'stoker_capture_active', values: 1+0x30}
      - {series: 'stoker_shard_heartbeat_age_seconds{shard="s1"}', values: 1+0x30}
      - {series: 'stoker_capture_visibility_wait_seconds', values: 0+0x30}
      - {series: 'stoker_audited_keys_total{verdict="stale"}', values: 0+0x30}
      - {series: 'stoker_audited_keys_total{verdict="fresh"}', values: 0+600x30}
      - {series: 'stoker_shard_up{shard="s1"}', values: 1+0x30}
      - {series: 'stoker_shards_out', values: 0+0x30}
      - {series: 'stoker_shard_memory_ratio{shard="s1"}', values: 0.5+0x30}
      - {series: 'stoker_slot_wal_held_bytes', values: 1e6+0x30}
      - {series: 'stoker_consumer_lag_messages{group="g"}', values: 5+0x30}
      - {series: 'stoker_dead_letters_total{topic="t"}', values: 2+0x30}
      - {series: 'stoker_flushes_total{family="f",reason="requested"}', values: 0+1x30}
      - {series: 'stoker_fleet_reads_per_second{source="postgres"}', values: 10+0x30}
      - {series: 'stoker_fleet_reads_per_second{source="redis"}', values: 900+0x30}
      - {series: 'stoker_move_age_seconds', values: 60+0x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}
