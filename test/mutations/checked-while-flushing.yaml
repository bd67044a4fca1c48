without: A client sends a bare MGET during a flush.
edits:
  - file: internal/core/invalidation/announced.go
    replace: "return len(a.Flushing) > 0 &&"
    with: "return false &&"
tests:
  - {package: ./test, name: TestRuleFlushedIsMissing}
