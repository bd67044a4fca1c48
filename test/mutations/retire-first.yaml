without: A removed family's keys serve as plain keys while its values are being deleted.
edits:
  - file: internal/service/proxy/retiring.go
    replace: "if len(state.Retiring) == 0 {"
    with: "if true {"
tests:
  - {package: ./test, name: TestRuleRetireFirst}
