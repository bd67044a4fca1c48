without: A moving key is cleared on its target, and then on its source.
edits:
  - file: internal/store/redis/clears/clear.go
    replace: "clearOn(topology.Target)"
    with: "clearOn(topology.Source) // second"
  - file: internal/store/redis/clears/clear.go
    replace: "clearOn(topology.Source)\n"
    with: "clearOn(topology.Target) // first\n"
tests:
  - {package: ./test, name: TestScheduleSourceFirst}
