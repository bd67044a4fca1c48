without: The invalidator takes a clear for done even if the ring has changed meanwhile.
edits:
  - file: internal/service/invalidate/applier.go
    replace: "if latest.Same(state) {"
    with: "if true {"
tests:
  - {package: ./test, name: TestScheduleRecheckEpochDuringAClear}
  - {package: ./test, name: TestScheduleRecheckEpoch}
