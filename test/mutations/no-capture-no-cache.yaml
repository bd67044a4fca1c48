without: The families stay cached while there is no slot.
edits:
  - file: internal/service/admin/configure/slot.go
    replace: "state.Config, state.Config.Families.All())"
    with: "state.Config, nil)"
tests:
  - {package: ./test, name: TestRuleNoCaptureNoCache}
