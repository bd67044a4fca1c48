without: Direct barriers reach the shards at once, whatever Kafka still has.
edits:
  - file: internal/core/direct/book.go
    replace: "if q.inherits && q.tier.Kind == Shards {"
    with: "if false {"
tests:
  - {package: ./test, name: TestScheduleHandOver}
  - {package: ./internal/core/direct, name: TestTheShardsGetNoBarrierWhileTheyInherit}
