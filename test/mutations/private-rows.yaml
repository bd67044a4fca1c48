without: A load under row security is stored like any other.
edits:
  - file: internal/cachepath/fill/fill.go
    replace: " || result.Private"
    with: ""
tests:
  - {package: ./test, name: TestRulePrivateRows}
