# The settings that stoker.yaml beside it leaves at their defaults.
version: 1
max_wal_held: 2GB
flush_above: 500
warmup: {rate: 5000, queries: 3, hot_keys: 1000, prefill: false, copy: false, switch_at: 90%}
failover: {after: 20s, max_share: 25%, rejoin_after: 0}
replica_reads: {shards: [s9], max_lag: 5s}
cdn: {provider: fastly, id: service, endpoints: ["WEBHOOK"], header: Page-Tags, max_backlog: 50}
families: [{name: gone, key: "gone:<n>", table: events}]
