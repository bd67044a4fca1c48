without: A server joins with the keys that it has.
edits:
  - file: internal/service/admin/moves/join.go
    replace: "mode = trust.Wipe"
    with: "mode = trust.Adopt"
tests:
  - {package: ./test, name: TestScheduleJoinClean}
