without: An entry of L1 is served after its subscription has ended.
edits:
  - file: internal/core/l1/subscription.go
    replace: 'return !s.Ended()'
    with: 'return true'
tests:
  - {package: ./internal/core/l1, name: TestAGapEndsAnEntryForGood}
  - {package: ./test, name: TestAGapInTheFeedEmptiesL1}
