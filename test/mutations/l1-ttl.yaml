without: An entry of L1 lives for its family's l1, whatever its TTL in Redis.
edits:
  - file: internal/core/l1/entry.go
    replace: 'a.Taken + min(limit, ttl),'
    with: 'a.Taken + limit,'
tests:
  - {package: ./internal/core/l1, name: TestAnEntryEndsWithItsLimitOrItsTTL}
  - {package: ./test, name: TestRuleL1TTL}
