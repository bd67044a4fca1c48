without: L1 keeps a filler's value even if the shard has refused it.
edits:
  - file: internal/core/l1/admission.go
    replace: 'return l.Own && l.Stored'
    with: 'return l.Own'
tests:
  - {package: ./internal/core/l1, name: TestOnlyAFillerWhoseLeaseHeldMayKeepItsValue}
  - {package: ./test, name: TestRuleL1NeedsLease}
