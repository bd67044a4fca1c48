without: Commands on a parked range go to its new shard.
edits:
  - file: internal/store/redis/plainkeys/parked.go
    replace: "if !parked {"
    with: "if !parked || true {"
tests:
  - {package: ./test, name: TestRuleParkedRange}
