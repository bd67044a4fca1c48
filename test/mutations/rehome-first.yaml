without: Commands on a key whose tag has changed go to its new shard before the key has been carried there.
edits:
  - file: internal/core/topology/former.go
    replace: "return l.Rehoming(key)"
    with: "return false"
tests:
  - {package: ./test, name: TestRuleRehomeFirst}
