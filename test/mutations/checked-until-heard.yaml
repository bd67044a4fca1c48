without: A client sends a bare MGET under an epoch that its feed has not reached.
edits:
  - file: internal/core/invalidation/announced.go
    replace: "a == nil || a.Epoch < layout.Epoch"
    with: "a == nil"
tests:
  - {package: ./test, name: TestRuleCheckedUntilHeard}
