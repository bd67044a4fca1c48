without: An entry of L1 is served however old its shard's heartbeat is.
edits:
  - file: internal/core/l1/subscription.go
    replace: 'if !s.Timely(now) {'
    with: 'if s == nil {'
tests:
  - {package: ./internal/core/l1, name: TestAnEntryIsNotServedWhileTheHeartbeatIsLate}
  - {package: ./test, name: TestRuleL1LateHeartbeat}
