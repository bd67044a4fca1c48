without: A changed family is cached before its flush has reached the shards.
edits:
  - file: internal/core/activation/hold.go
    replace: "if !r.Trusted || !h.note.Reached(r.Watermark) {"
    with: "if !r.Trusted {"
tests:
  - {package: ./test, name: TestScheduleHeldUntilFlushed}
  - {package: ./internal/core/activation, name: TestAHoldLastsUntilEveryShardHasPassedTheNote}
