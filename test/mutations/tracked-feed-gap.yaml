without: A gap in a feed pushes nothing.
edits:
  - file: internal/core/tracking/expiry.go
    replace: "if subscription.Live(now) {"
    with: "if subscription.Live(now) || true {"
tests:
  - {package: ./test, name: TestRuleTrackedFeedGap}
