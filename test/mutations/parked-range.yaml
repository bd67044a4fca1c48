without: Commands on a parked range go to its new shard.
edits:
  - file: internal/store/redis/plainkeys/restore.go
    replace: "if !parked || len"
    with: "if !parked || true || len"
tests:
  - {package: ./test, name: TestRuleParkedRange}
