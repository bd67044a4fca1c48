without: A script runs on the target at once.
edits:
  - file: internal/store/redis/pulls/prefix.go
    replace: "if layout.Phase != topology.Draining ||"
    with: "if true || layout.Phase != topology.Draining ||"
tests:
  - {package: ./test, name: TestRuleWholePrefix}
