without: STOKER.SYNC does not wait for the notices of plain keys.
edits:
  - file: internal/service/proxy/local.go
    replace: "\tif s.tracking != nil {\n\t\ts.tracker.CatchUp()"
    with: "\tif false {\n\t\ts.tracker.CatchUp()"
tests:
  - {package: ./test, name: TestRuleSyncAfterPushes}
