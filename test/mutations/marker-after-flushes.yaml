without: A lost marker is written again though it may have had a flush on record.
edits:
  - file: internal/core/health/survivor.go
    replace: "return asLastSeen && noFlush &&"
    with: "return asLastSeen && (noFlush || true) &&"
tests:
  - {package: ./test, name: TestRuleMarkerAfterFlushes}
