without: A cursor holds in any epoch.
edits:
  - file: internal/core/scan/cursor.go
    replace: "field(idShift, idBits) != t.id || "
    with: ""
tests:
  - {package: ./test, name: TestRuleScanRestarts}
