without: A lost connection to a shard pushes nothing.
edits:
  - file: internal/service/proxy/tracker/listen.go
    replace: "\tt.table.FlushAll()\n"
    with: ""
tests:
  - {package: ./test, name: TestRuleTrackedPlainGap}
