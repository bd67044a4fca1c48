without: A replaced view or function leaves the rules as they were.
edits:
  - file: internal/store/postgres/publication/definitions.go
    replace: "if s[nameOf(definition)].Definition != definition.Version {"
    with: "if false {"
tests:
  - {package: ./test, name: TestRuleSameDefinitions}
