without: A push goes out at once, even before the reply.
edits:
  - file: internal/core/tracking/table.go
    replace: "\t\te.kept = false\n\t\te.spoiled = true\n"
    with: "\t\te.client.owe(e.Name)\n"
tests:
  - {package: ./test, name: TestRuleTrackedCrossedReply}
