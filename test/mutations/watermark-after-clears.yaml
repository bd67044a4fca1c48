without: Every shard is told of a barrier, even one whose clears or flushes are set aside.
edits:
  - file: internal/core/watermark/ledger/ledger.go
    replace: "behind := l.shardsBehind(present.Layout)"
    with: "var behind map[topology.Node]bool"
tests:
  - {package: ./test, name: TestScheduleWatermarkAfterClears}
  - {package: ./internal/core/watermark/ledger, name: TestAShardGetsNoBarrierUntilItsKeyIsCleared}
  - {package: ./internal/core/watermark/ledger, name: TestAFlushStopsEveryShardUntilThatShardHasDoneIt}
