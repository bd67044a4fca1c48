without: A server that has started anew is vouched for while its shards get another's heartbeats.
edits:
  - file: internal/core/provenance/verdict.go
    replace: "case signs.Sound == Beating:"
    with: "case false:"
tests:
  - {package: ./test, name: TestRuleOthersHeartbeats}
