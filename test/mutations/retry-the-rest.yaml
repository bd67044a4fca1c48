without: All calls are made again if any has failed.
edits:
  - file: internal/service/proxy/execute.go
    replace: "calls = plan.Failed(calls)\n"
    with: "if len(plan.Failed(calls)) == 0 {\n return\n}\n"
tests:
  - {package: ./test, name: TestRuleRetryTheRest}
