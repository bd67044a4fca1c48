without: A moving key is cleared only on the holder that serves it.
edits:
  - file: internal/store/redis/clears/clear.go
    replace: "clearOn(topology.Source)"
    with: "clearOn(layout.Serving())"
  - file: internal/store/redis/clears/clear.go
    replace: "clearOn(topology.Target)"
    with: ""
tests:
  - {package: ./test, name: TestScheduleClearBothHolders}
