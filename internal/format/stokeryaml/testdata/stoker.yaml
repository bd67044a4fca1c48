version: 1
ring: {placement: vnodes}
max_staleness: 5s
heartbeat: 500ms
max_wal_held: 2GB
warmup: {rate: 5000, queries: 3, hot_keys: 1000, prefill: false, copy: false, switch_at: 90%, slow_query: 1s}
families:
  - name: event
    key: event:<id>
    table: events
    ttl: 1h30m
    absent_ttl: 1s
    l1: 30s
    on_lag: bypass
    hot: SELECT id FROM events ORDER BY id LIMIT 1000
  - name: kv
    key: clé:<key>
    table: kv_store
    value: value
    l1: never
    refresh: false
    set: false
    keep_warm: 50
  - name: tickets-left
    key: "{event:<id>}:tickets"
    query: |
      SELECT count(*) FROM tickets t
      WHERE t.event_id = key.id;
    invalidated_by:
      - table: tickets
        columns: {id: event_id}
      - table: events
        flush: true
      - table: halls
        lookup: SELECT id FROM events WHERE hall = changed.id
    cdn: {tags: [event-<id>], urls: ["https://shop.example/events/<id>"]}
failover: {after: 20s, max_share: 25%, rejoin_after: 0}
flush_above: 500
audit: {rate: 0}
debezium: {topic_prefix: shop}
cdn: {provider: varnish, endpoints: ["http://varnish:6081"], rate: 120/m, repeat_after: 1s, max_backlog: 50}
hot_keys: {rate: 200}
proxy: {repeat_after: 2s, cross_shard: refuse}
replica_reads: {shards: [s1], max_lag: 5s}
plain_keys: {together: ["spring:session:", "bull:"]}
