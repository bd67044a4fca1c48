without: L1 serves a member whatever has become of its group.
edits:
  - file: internal/cachepath/l1store/store.go
    replace: "if entry == nil || entry.group == nil {"
    with: "if true {"
tests:
  - {package: ./test, name: TestRuleL1Group}
