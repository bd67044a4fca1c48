without: A malformed invalidation becomes a dead letter, and flushes nothing.
edits:
  - file: internal/core/invalidation/message.go
    replace: "all := FlushAll(cfg, ReasonUnreadable)"
    with: "var all []Flush"
tests:
  - {package: ./test, name: TestAnUnreadableInvalidationFlushes}
  - {package: ./internal/core/invalidation, name: TestWhatAMalformedMessageMightName}
