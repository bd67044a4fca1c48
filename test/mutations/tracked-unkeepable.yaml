without: A client keeps every reply.
edits:
  - file: internal/service/proxy/tracker/client.go
    replace: "} else {\n\t\t\t\ttable.Spoil(c.core, read.name)\n\t\t\t}"
    with: "}"
tests:
  - {package: ./test, name: TestRuleTrackedUnkeepable}
