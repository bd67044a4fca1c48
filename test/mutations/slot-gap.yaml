without: Capture resumes wherever the slot stands, and flushes nothing.
edits:
  - file: internal/core/wal/slot.go
    replace: "return confirmed > recorded"
    with: "return false"
tests:
  - {package: ./internal/core/wal, name: TestASlotAheadOfTheRecordHasAGap}
  - {package: ./test, name: TestARecreatedSlotFlushes}
