without: The shards keep their plain keys though the database has lost a ring.
edits:
  - file: internal/core/health/sighting.go
    replace: "if isEarlier && r.Epoch"
    with: "if isEarlier && false && r.Epoch"
tests:
  - {package: ./test, name: TestRuleLostRing}
