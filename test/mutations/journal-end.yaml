without: A catch-up ends wherever the journal happens to end.
edits:
  - file: internal/service/admin/repair/replay.go
    replace: "if state.Config.Format != config.FirstFormat {"
    with: "if state.Config.Format < config.FirstFormat {"
tests:
  - {package: ./test, name: TestScheduleJournalEnd}
