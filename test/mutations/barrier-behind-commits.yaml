without: A barrier goes ahead of the keys and flushes of its own batch.
edits:
  - file: internal/core/change/messages.go
    replace: "= work, barriers"
    with: "= barriers, work"
tests:
  - {package: ./internal/core/change, name: TestABarrierGoesToEveryPartitionBehindTheCommits}
  - {package: ./test, name: TestEveryPartitionHasEachBarrierBehindTheCommitsBeforeIt}
