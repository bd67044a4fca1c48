without: The invalidator reads on after a gap in Kafka, and flushes nothing.
edits:
  - file: internal/core/invalidation/message.go
    replace: "return FlushAll(state.Config, ReasonKafkaGap), true"
    with: "return nil, true"
tests:
  - {package: ./test, name: TestInvalidationsLostFromKafkaFlush}
  - {package: ./internal/core/invalidation, name: TestAGapFlushesEveryFamily}
