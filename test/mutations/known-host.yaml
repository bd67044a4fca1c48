without: A server that has started anew is vouched for under any host.
edits:
  - file: internal/core/provenance/verdict.go
    replace: "case !known:"
    with: "case !known && false:"
tests:
  - {package: ./test, name: TestRuleKnownHost}
