without: A move ends with the moved keys still on their source.
edits:
  - file: internal/service/admin/moves/drain.go
    replace: "move.Sources(state.Layout))"
    with: "nil)"
tests:
  - {package: ./test, name: TestScheduleSweep}
