without: A server keeps the plain keys of a snapshot of any age.
edits:
  - file: internal/core/health/survivor.go
    replace: "last.Visit-s.Visit <= recentVisits.Milliseconds()"
    with: "recentVisits > 0"
tests:
  - {package: ./test, name: TestRuleRecentVisit}
