without: An entry stays in L1 when its key moves to another shard.
edits:
  - file: internal/core/l1/change.go
    replace: 'if servingNode(c.Old, key) != servingNode(c.Next, key) {'
    with: 'if false {'
tests:
  - {package: ./internal/core/l1, name: TestWhichEntriesANewStateDrops}
  - {package: ./test, name: TestRuleL1MovedRange}
