without: A new ring pushes nothing.
edits:
  - file: internal/service/proxy/tracker/tracker.go
    replace: "> 0 && !change.KeepsEverything() {"
    with: "> 0 && !change.KeepsEverything() && false {"
tests:
  - {package: ./test, name: TestRuleTrackedMovedRange}
